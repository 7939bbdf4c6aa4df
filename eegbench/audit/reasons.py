"""The sentences of a verdict. Each takes a part of summary.json, and claims no more than was shown."""

from collections.abc import Mapping

from eegbench.audit.clocks import CYCLE
from eegbench.audit.control_plan import ARTEFACTS
from eegbench.audit.scalp_fields import Origin
from eegbench.errors import listing
from eegbench.results.summary import BrainEvidence, ChanceTest, ControlResult, Prevalence
from eegbench.stats.hypothesis import ALPHA

CHECKS = {
    **{name: artefact.check for name, artefact in ARTEFACTS.items()},
    "precue": "the signal before the cue",
    "order": "the order of the trials",
    "time": "the clock",
    "leak": "signal from outside the window",
    "duplicate": "copies of trials",
}
_SIGNALS = {
    **{name: artefact.signal for name, artefact in ARTEFACTS.items()},
    "precue": "the second before the cue",
    "order": "the order of the trials",
}
_TESTS = {
    "permuted trials": "permutation test over all test trials",
    "permuted blocks": "permutation test of whole blocks",
    "shifted targets": "against targets shifted in time",
    "shuffles": "against training on shuffled labels",
}
_ORIGINS: dict[str, str] = {
    Origin.ELECTRODE: "It lies at one electrode ({}), and its neighbours show next to nothing, as with a loose contact "
    "or a muscle right under it. Leave that electrode out with dataset.exclude, and see what remains.",
    Origin.UNEVEN: "Neighbouring electrodes have unrelated gains in it, as with swaying cables, moving electrodes or "
    "pick-up from a device.",
    Origin.COMMON: "All electrodes show it alike, so it enters at the reference or the ground. See what remains after "
    "the step reference.",
    Origin.DISTANT: "It is a plain slope across the head, as from the heart, the tongue or the neck.",
    Origin.BROAD: "Its spectrum is as strong above 30 Hz as below, as that of a muscle or of electrical noise is.",
    Origin.SPIKES: "It is a train of spikes, as from the heart, a motor unit or a device, and no rhythm.",
    Origin.EYES: "It falls off with the distance from the eyes.",
}
DOUBTFUL_FIELDS = (
    "No brain source was found for the score: taken together, the fields that tell the labels are more like those of "
    "single electrodes or of uneven gains than like a brain's. See sources.csv. More electrodes or trials would tell."
)
_REGIONS = {"motor": "over the sensorimotor cortex", "visual": "over the visual cortex"}
_SMALLEST_P = 1e-10  # a normal approximation says nothing exact that far into its tail, and ends at 0


def metric_name(metric: str) -> str:
    return metric.replace("_", " ")


def chance_test(test: ChanceTest, n_classes: int) -> str:
    """For a test that is valid."""
    assert test.p is not None
    score = f"{metric_name(test.metric)} of {test.value:.3f}"
    p = f"p < {_SMALLEST_P:g}" if test.p < _SMALLEST_P else f"p = {test.p:.2g}"
    how = f"{test.chance:.3f} ({_TESTS[test.method]}, {p})"
    text = f"The {score} is above the chance level of {how}."
    if test.far_below:
        text = (
            f"The {score} is far below chance ({test.chance:.3f}), so what the decoder has learned is reversed in the "
            "test trials. Check the codes of the test run's events against those of the training runs, and the order "
            "and polarity of the channels and targets."
        )
    elif not test.above:
        text = (
            f"The {score} was not shown to be above the chance level of {how}. Luck reaches {test.threshold:.3f}; "
            "more trials or subjects would lower that bound."
        )
    if test.blocked:
        text += (
            f" In subject {listing(test.blocked, 4)} the classes come in blocks. Those were kept whole, so that "
            "drift within a block cannot pass for the class."
        )
    elif n_classes and test.chance > 1 / n_classes + 0.04:
        text += " Chance is that high because the classes' shares change with the order of the runs, as drift does."
    return text


def subjects_far_below(test: ChanceTest) -> str:
    return (
        f"Subject {listing(test.subjects_far_below, 8)} scores far below chance. Check the event codes and the order "
        "of the channels in those files."
    )


def negative_r2(by_target: Mapping[str, float]) -> str:
    values = listing((f"{target} ({value:.2f})" for target, value in by_target.items()), 6)
    return (
        f"Warning: R² is negative for {values}, so the predictions are worse than a constant. The verdict is about r, "
        "which ignores their level and size. Check whether the target's origin or scale differs between the training "
        "and the test trials."
    )


def brain_source(brain: BrainEvidence, metric: str) -> str:
    """Where the plausible components lie."""
    places = " and ".join(_REGIONS.get(region, f"over the {region} cortex") for region in brain.regions)
    signal = "a slow potential" if brain.frequency is None else f"a rhythm near {brain.frequency:.0f} Hz"
    text = (
        f"A brain source could make what tells the labels: mostly {signal}, {places}. The components with such fields "
        f"alone give {metric_name(metric)} {brain.score:.3f}."
    )
    is_mostly_visual = "visual" in list(brain.regions)[:1]
    if is_mostly_visual and "motor" in brain.regions:
        text += " So the decoder rests more on the visual cortex than on the motor: on the cue, feedback or attention."
    elif is_mostly_visual:
        text += " So the decoder rests on the visual cortex, not the motor: on the cue, the feedback or attention."
    elif "motor" not in brain.regions:
        text += " That is not the motor cortex, so the signal may be of something other than the movement."
    return text


def no_brain_source(brain: BrainEvidence, metric: str) -> str:
    return (
        f"No brain source was found for the score: the components that a brain could make give {metric_name(metric)} "
        f"{brain.score:.3f}, which is not above chance (p = {brain.p:.2g}). The effect is too weak to place, or it "
        "is not the brain's. More trials of each subject would tell."
    )


def beyond_the_cap(brain: BrainEvidence) -> str:
    return (
        f"What tells the labels lies away from the motor cortex, on the {next(iter(brain.regions))} side. There "
        f"{brain.n_electrodes} electrodes cannot tell a brain source from the eyes, the neck or a cable. Record with "
        "more electrodes, or with EOG."
    )


def prevalence(found: Prevalence) -> str:
    text = (
        f"{len(found.subjects)} of {found.n_subjects} subjects beat chance on their own. With as many trials, about "
        f"{found.estimate:.0%} of such people would (95% CI {found.ci_low:.0%} to {found.ci_high:.0%})."
    )
    if found.rests_on:
        low, high = found.others
        text = (
            f"The result rests on subject {listing(found.rests_on, 8)}: the others score {low:.2f} to {high:.2f}, and "
            f"together they do not beat chance. {text}"
        )
    return text


def _clock(found: ControlResult) -> str:
    return f"the {found.reader} alone predicts the target with r = {found.score:.3f}"


def _added(found: ControlResult) -> str:
    return f"with that clock taken out, the decoder's r goes from {found.decoder:.3f} to {found.decoder_without:.3f}"


def clock_alone(found: ControlResult) -> str:
    """For a target that repeats, where the decoder adds nothing to the repetition."""
    design = "The design is periodic" if found.reader == CYCLE else "The movement repeats"
    return (
        f"{design}: {_clock(found)}, and the EEG was not shown to add anything; {_added(found)} "
        f"(p = {found.p_added:.2g}). Whatever keeps the same time, from the brain or not, would score as well, so no "
        "test can decide. Vary the timing and the path of the movement."
    )


def _fall(found: ControlResult, metric: str) -> str:
    return f"{metric_name(metric)} goes from {found.decoder:.3f} to {found.decoder_without:.3f}"


def _alone(signal: str, found: ControlResult, metric: str) -> str:
    return f"{signal} alone gives {metric_name(metric)} {found.score:.3f} (chance {found.chance:.3f})"


def _signal(name: str, found: ControlResult) -> str:
    return _SIGNALS[name] + (f", at {found.frequency:.0f} Hz" if name == "line" and found.frequency else "")


def _advice(name: str, found: ControlResult) -> str:
    about = _ORIGINS.get(found.origin, "") if name == "source" else ""
    return f"{about.format(listing(found.channels, 6))} {ARTEFACTS[name].advice}".strip()


def _files(copies: ControlResult) -> str:
    pairs = [
        f"twice in {a} of subject {s}" if (s, a) == (t, b) else f"{a} of subject {s} and {b} of subject {t}"
        for s, a, t, b, _ in copies.files
    ]
    more = f"; and {len(pairs) - 6} more, in duplicates.csv" if len(pairs) > 6 else ""
    return f"The same signal lies in these files: {'; '.join(pairs[:6])}{more}."


def counted_twice(copies: ControlResult) -> str:
    """For copies that never cross a split."""
    return (
        f"Audit flag duplicate: {copies.n_counted_twice} of {copies.n_tested} test trials are copies of each "
        f"other, so the test against chance counts them twice. {_files(copies)} Leave the copies out."
    )


def cause(name: str, found: ControlResult, metric: str) -> str:
    """For a control that the result leans on: what was seen, and what to do."""
    if name == "duplicate":
        text = (
            f"{found.n_trained_on} of {found.n_tested} test trials have a copy, whole or in part, among their "
            f"training trials. {_files(found)} Leave the copies out; for overlapping epochs, give their onsets."
        )
    elif name == "leak":
        text = (
            "a filter, resampler or baseline brings signal from outside the window into it, and the decoder leans on "
            f"that. Trained again without it, its {_fall(found, metric)}. Give the filters causal=true and drop the "
            "resampler, or move the window away from what differs outside it."
        )
    elif name == "order":
        text = f"{_alone(_SIGNALS[name], found, metric)}, so drift in the recording can pass for the class. " + (
            "Time is never wrong here, so this design cannot tell the two apart."
            if found.decoder_without is None
            else f"On the trials where time misleads, the decoder's {_fall(found, metric)}."
        )
        text += " Record the classes in a random order. If only the files are sorted, set dataset.sorted_by_class."
    elif name == "time":
        text = (
            f"{_clock(found)}, so any drift of the electrodes passes for it; {_added(found)}. Filter the drift out of "
            "the EEG and the target, or let the target rise and fall within each run."
        )
    elif name == "precue":
        text = (
            f"the class shows before the cue: given only that signal, the decoder still scores "
            f"{found.decoder_before_cue:.3f}. Check the sequence of trials and the events' timing. If the subject "
            "knew the class before the event, set dataset.cue to that time."
        )
    elif found.leans:
        most = f", most clearly in subject {listing(found.subjects, 8)}" if found.subjects else ""
        taken = "the sources that peak there" if name in ("eyes", "muscle") else "that"
        alone = _alone("that signal", found, metric)
        text = (
            f"the decoder leans on {_signal(name, found)}{most}. With {taken} taken out, its {_fall(found, metric)}, "
            f"and {alone}. {_advice(name, found)}"
        )
    else:
        text = (
            f"the decoder of subject {listing(found.subjects, 8)} leans on {_signal(name, found)}, and the other "
            f"subjects do not beat chance. {_advice(name, found)}"
        )
    return f"Audit flag {name}: {text}"


def note(name: str, found: ControlResult, metric: str, flagged: bool) -> str:
    """For a control that the result does not lean on; empty if it found nothing."""
    if found.subjects:
        return (
            f"The decoder of subject {listing(found.subjects, 8)} leans on {_SIGNALS[name]} ({name} in audit.csv). "
            "Do not trust that score. The result stands on the other subjects."
        )
    if name == "time":
        is_clocked = found.p_added is not None
        return f"A note on time: {_clock(found)}, but the EEG adds to it; {_added(found)}." if is_clocked else ""
    if found.n_pairs:
        return f"A few trials look like duplicates, but too few to move the score. {_files(found)}"
    if not flagged and (found.best_reader is None or found.best_reader.p_corrected > ALPHA):
        return ""
    text = f"A note on {name}: {_alone(_SIGNALS[name], found, metric)}"
    if name == "precue" and found.leans:
        return (
            f"{text}. The window ends before the event, so that is expected if the event is a movement. If it is the "
            "cue, the subject could not yet know the class: check the sequence of trials."
        )
    if name == "precue" and found.decoder_before_cue is not None:
        score = found.decoder_before_cue
        return f"{text}, but the decoder does not lean on it: given only that signal, it scores {score:.3f}."
    if name == "order":
        return f"{text}, but the decoder was not found to follow any drift in time."
    if found.decoder_without is None:
        return f"{text}. Whether the decoder leans on it could not be tested."
    return f"{text}, but the decoder does not lean on it: without it, its {_fall(found, metric)}."
