"""The sentences of a verdict. Each takes a part of summary.json, and claims no more than was shown."""

from eegbench.audit.control_plan import ARTEFACTS
from eegbench.errors import listing
from eegbench.results.summary import ChanceTest, ControlResult
from eegbench.stats.hypothesis import ALPHA

CHECKS = {
    **{name: artefact.check for name, artefact in ARTEFACTS.items()},
    "precue": "the signal before the cue",
    "order": "the order of the trials",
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
    if not test.above:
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


def _fall(found: ControlResult, metric: str) -> str:
    return f"{metric_name(metric)} goes from {found.decoder:.3f} to {found.decoder_without:.3f}"


def _alone(name: str, found: ControlResult, metric: str) -> str:
    score = (found.best_reader or found).score
    assert score is not None and found.score is not None
    how = " by the best of several readers" if score > found.score + 5e-4 else ""
    return f"{_SIGNALS[name]} alone gives {metric_name(metric)} {score:.3f}{how} (chance {found.chance:.3f})"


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
        text = f"{_alone(name, found, metric)}, so drift in the recording can pass for the class. " + (
            "Time is never wrong here, so this design cannot tell the two apart."
            if found.decoder_without is None
            else f"On the trials where time misleads, the decoder's {_fall(found, metric)}."
        )
        text += " Record the classes in a random order. If only the files are sorted, set dataset.sorted_by_class."
    elif name == "precue":
        text = (
            f"the class shows before the cue: given only that signal, the decoder still scores "
            f"{found.decoder_before_cue:.3f}. Check the sequence of trials and the events' timing. If the subject "
            "knew the class before the event, set dataset.cue to that time."
        )
    elif found.leans:
        most = f", most clearly in subject {listing(found.subjects, 8)}" if found.subjects else ""
        text = (
            f"the decoder leans on {_SIGNALS[name]}{most}. With the sources that peak there taken out, its "
            f"{_fall(found, metric)}, and {_alone(name, found, metric)}. {ARTEFACTS[name].advice}"
        )
    else:
        text = (
            f"the decoder of subject {listing(found.subjects, 8)} leans on {_SIGNALS[name]}, and the other subjects "
            f"do not beat chance. {ARTEFACTS[name].advice}"
        )
    return f"Audit flag {name}: {text}"


def note(name: str, found: ControlResult, metric: str, flagged: bool) -> str:
    """For a control that the result does not lean on; empty if it found nothing."""
    if found.subjects:
        return (
            f"The decoder of subject {listing(found.subjects, 8)} leans on {_SIGNALS[name]} ({name} in audit.csv). "
            "Do not trust that score. The result stands on the other subjects."
        )
    if found.n_pairs:
        return f"A few trials look like duplicates, but too few to move the score. {_files(found)}"
    if not flagged and (found.best_reader is None or found.best_reader.p_corrected > ALPHA):
        return ""
    text = f"A note on {name}: {_alone(name, found, metric)}"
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
