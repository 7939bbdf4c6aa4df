"""The paragraphs on the recordings and their trials."""

from collections.abc import Iterator, Mapping
from typing import Any

from eegbench.data.onsets import Onset
from eegbench.data.rest import Rest
from eegbench.data.trials import KEPT
from eegbench.report.methods.phrasing import Keys, Phrases, joined, named, numbered, said, sentence, unless
from eegbench.report.wording import count
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import BorrowedSet, Places

_SIMULATED = "simulated data (eegbench's simulator of {}, here called {{name}})"
SOURCES = {
    "PhysionetMI": "PhysioNet's EEG Motor Movement/Imagery data set [@schalk2004;@goldberger2000], here called {name}",
    "Moabb": "the data set {code}, as MOABB [@moabb] loads it, here called {name}",
    "BciIv4": "data set 4 of BCI Competition IV [@tangermann2012], here called {name}",
    "Files": "the data set {name}, in files named {pattern}",
    "Bids": "the BIDS data set {name}",
    "SimImagery": _SIMULATED.format("motor imagery"),
    "SimReaching": _SIMULATED.format("reaching"),
    "SimPremovement": _SIMULATED.format("potentials before a movement"),
    "SimPursuit": _SIMULATED.format("a pursuit with the hand"),
    "SimEnvelopes": _SIMULATED.format("a movement that follows the envelopes of rhythms"),
}
_PHYSIONET_RUNS = (
    "In this data set, the left fist (event T1) or the right fist (T2) is moved in runs 3, 7 and 11, and imagined to "
    "move in runs 4, 8 and 12."
)
_PAPER_OF_THE_SET = {
    "BNCI2014_001": "tangermann2012",
    "BNCI2025_001": "srisrisawang2024",
    "Ofner2017": "ofner2017",
    "Schirrmeister2017": "schirrmeister2017",
}
_SIMULATION: Phrases = {
    "n_subjects": "{} subjects",
    "n_sessions": "{} sessions",
    "n_runs": "{} runs in each session",
    "n_trials": "{} trials in each run",
    "n_train": "{} training trials",
    "n_test": "{} test trials",
    "duration": "a duration of {} s",
    "channels": "the electrodes {}",
    "n_sensors": "{} sensors",
    "sfreq": "a rate of {} Hz",
    "bands": "sources at {:spans} Hz",
    "distractor_bands": "distractors at {:spans} Hz",
    "effect": "an effect scaled by {}",
    "noise": "noise scaled by {}",
    "confound": "a planted confound ({})",
    "seed": "the seed {}",
}
_READING: Phrases = {
    "bids_task": "the BIDS task {}",
    "bids_entities": "the BIDS entities {}",
    "options": "the loader's options {:typed}",
    "sfreq": "a sampling rate of {} Hz",
    "unit": "values in {}",
    "channel_names": "the channel names {}",
    "sensors": "only the sensors of type {}",
    "stream": "the stream {}",
    "encoding": "the text encoding {}",
    "reader_options": "the reader's options {:typed}",
    "header_file": "headers from {}",
    "data": "the signal in the variable {}",
    "axes": "the axes {}",
    "labels": "the labels in {}",
    "onsets": "the onsets in {}",
    "start": unless(0, "epochs that start at {} s"),
    "trigger": "events from the channel {}",
    "label_column": "labels from the column {}",
    "events_file": "events from the table {}",
    "events_column": "the events' names in the column {}",
    "events_time": "the events' times in the column {}",
    "events_unit": "the events' times in {}",
    "events_origin": "the first sample at the events' time {}",
    "shortest_break": unless(0.02, "dropouts under {} s bridged"),
}
_CHANNELS: Phrases = {
    "include": "Only the channels {} were used.",
    "exclude": "The channels {} were left out.",
    "channel_kinds": "These channels were given another type: {}.",
    "same_channels": {True: "", False: "Each subject had electrodes of their own."},
    "bad_channels": {
        "repair": "Any channel that the files marked as bad was interpolated, or left out where that was not possible.",
        "exclude": "Any channel that the files marked as bad was left out.",
        "keep": "Channels that the files marked as bad were kept as they were.",
    },
}
_TRIALS: Phrases = {
    "cue": unless(0, "The subject learned the class at {} s."),
    "keep_bad": "Trials under spans that the files marked as bad were kept.",
    "sorted_by_class": {
        None: "",
        False: "",
        True: "The files held the trials sorted by class, although they had been recorded in a mixed order.",
    },
}
_ONSET: Phrases = {
    "channels": "Each event was moved to the onset of the movement in {}, where the distance from rest last rose "
    "through {threshold:%} of its peak.",
    "event": "Each trial was timed by the next event {}.",
    "within": "That had to come within {} s.",
    "emg": "The onset was found in the signal's envelope.",
    "still": "The events {} have no movement, and were moved by the median delay of the others.",
    "cued": {True: "", False: "There were no cues: each movement became an event."},
}
_REST: Phrases = {
    "name": "Events named {} were drawn at random (seed {seed}) between the movements, {per_movement} for each "
    "movement, with {before} s kept clear before a movement and {after} s after it.",
    "avoid": {None: "They kept clear of all other events too.", ...: "They also kept clear of the events {}."},
}
_TARGETS: Phrases = {
    "target_file": "The targets were read from {}.",
    "target_clock": "The targets' times were those in {}.",
    "target_sfreq": "The targets' sampling rate was {} Hz.",
    "target_offset": unless(0, "{} s were added to the targets' clock."),
    "target_stretch": {
        None: "",
        "ends": "The targets' clock was stretched to end with the recording.",
        ...: "The targets' clock was stretched by the factor {}.",
    },
    "target_partial": "A target could cover only a part of a recording.",
    "target_mend": {
        True: "In the targets, any fill values, frozen values and brief jumps were masked, and wraps were undone.",
        False: "The targets were not searched for faults.",
    },
    "target_missing": "The values {} counted as missing.",
    "target_wrap": "The targets were unwrapped with a period of {}.",
    "target_jumps": {None: "", "join": "Lasting jumps were taken out."},
    "target_origin": {
        None: "",
        "start": "In each recording the targets were counted from their first value.",
        "median": "In each recording the targets were counted from their median.",
    },
}
_DERIVED: Phrases = {
    "velocity": "the velocity of {}",
    "speed": "the speed of {}",
    "distance": "the distance of {}",
    "envelope": "the rectified envelope of {}",
    "origin": "from the point {:typed}",
    "highpass": "after a high-pass at {} Hz",
    "lowpass": "with a low-pass at {} Hz",
}
_USUAL_FILTERS = {"velocity": {"lowpass": 10}, "speed": {"lowpass": 10}, "envelope": {"highpass": 20, "lowpass": 2}}
_SLOWEST_FILTERED = 25  # Hz; the velocity of a slower target gets no filter unasked
_STATED: Phrases = {
    "reference": "the reference {}",
    "highpass": unless(0, "a high-pass at {} Hz"),
    "lowpass": "a low-pass at {} Hz",
    "notch": unless(0, "a notch at {} Hz"),
}
_MOST_NAMED_CHANNELS = 32


def _of_a_subject(sessions: Mapping[str, list[str]], with_sessions: bool) -> str:
    if len({tuple(runs) for runs in sessions.values()}) > 1:
        return joined(f"{named('run', runs)} of session {said(session)}" for session, runs in sessions.items())
    runs = named("run", next(iter(sessions.values())))
    return f"{runs} of {named('session', sessions)}" if with_sessions else runs


def sessions_and_runs(places: Places) -> str:
    """As in "runs 1–3 of session 2". Subjects are named where they differ."""
    with_sessions = {session for sessions in places.values() for session in sessions} != {"1"}
    subjects: dict[str, list[str]] = {}
    for subject, sessions in places.items():
        subjects.setdefault(_of_a_subject(sessions, with_sessions), []).append(subject)
    if len(subjects) == 1:
        return next(iter(subjects))
    return "; ".join(f"{runs} for {named('subject', names)}" for runs, names in subjects.items())


def recordings(run: RunFolder, dataset: Keys) -> Iterator[str]:
    """The data set, the subjects and runs that were taken, and how the files were read."""
    record, design = run.record, run.record.design
    yield from _source(dataset, "We used", run.simulated)
    yield f"We analysed {_subjects(list(record.n_trials))}."
    chosen = _chosen_runs(dataset)
    if design:
        yield f"The trials came from {sessions_and_runs(design.runs)}."
        n_channels = " to ".join(map(str, sorted({min(design.n_recorded), max(design.n_recorded)})))
        yield f"Before pre-processing there were {n_channels} channels at {design.recorded_sfreq:g} Hz."
        yield sentence("The files stated", Keys(design.stated, "").phrases(_STATED))
    else:
        yield chosen
    yield from dataset.phrases(_CHANNELS)


def _subjects(names: list[str]) -> str:
    return f"{count(len(names), 'subject')} ({numbered(names)})"


def _source(dataset: Keys, opening: str, simulated: bool) -> Iterator[str]:
    dataset.pass_over("root", "subjects", "usual_classes")  # the subjects and classes are named as they came out
    module, _, kind = str(dataset["_target_"]).rpartition(".")
    is_built_in = module.startswith("eegbench.") and kind in SOURCES
    unknown = f"the {'simulated ' if simulated else ''}data set {{name}}, read by {{_target_}}"
    source = dataset.fill(SOURCES[kind] if is_built_in else unknown)
    yield f"{opening} {source}."
    if is_built_in and kind == "PhysionetMI":
        yield _PHYSIONET_RUNS
    if paper := _PAPER_OF_THE_SET.get(str(dataset.peek("code"))):
        yield dataset.fill(f"Its authors describe the recordings [@{paper}].")
    if simulated and is_built_in:
        yield sentence("The simulation had", dataset.phrases(_SIMULATION))
    elif is_built_in:
        yield sentence("The files were read with", dataset.phrases(_READING))


def _chosen_runs(dataset: Keys) -> str:
    chosen = [named(key[:-1], _as_list(dataset[key])) for key in ("runs", "sessions") if dataset[key] is not None]
    return f"The trials came from {' of '.join(chosen)}." if chosen else ""


def borrowed_set(borrowed: BorrowedSet, dataset: Keys) -> Iterator[str]:
    """One data set of `strategy.pretrain_on`, and how it was matched to the run's own."""
    yield from _source(dataset, "The decoder was pretrained on", borrowed.simulated)
    yield from _conditions(dataset)
    yield _chosen_runs(dataset)
    yield from dataset.phrases(_CHANNELS)
    dataset.pass_over("tmin", "tmax")
    start, stop = map(said, borrowed.window)
    yield f"It gave {borrowed.n_trials:,} trials of {_subjects(borrowed.subjects)}."
    yield f"They ran from {start} to {stop} s, and had been recorded at {borrowed.sfreq:g} Hz."
    yield dataset.phrase("classes", "Its classes had these events: {}.")
    yield from _timing_of_events(dataset)
    yield from dataset.phrases(_TRIALS)
    yield f"Our classes borrowed from those of its classes that stand in brackets: {said(borrowed.classes)}."
    yield f"It had {len(borrowed.electrodes)} of our electrodes."
    if borrowed.interpolated:
        yield dataset.fill("Spherical splines [@perrin1989] were used to interpolate {}.", borrowed.interpolated)
    if borrowed.missing:
        yield f"It lacked {said(borrowed.missing)}."


def _as_list(names: Any) -> list[Any]:
    return list(names) if isinstance(names, list | tuple) else [names]


def trials(run: RunFolder, dataset: Keys) -> Iterator[str]:
    """The classes or targets, the conditions, and how many trials were kept."""
    record, layout = run.record, run.layout
    yield from _targets(run, dataset) if record.continuous else _classes(run, dataset)
    yield from dataset.phrases(_TRIALS)
    yield from _conditions(dataset)
    fewest, most = min(record.n_trials.values()), max(record.n_trials.values())
    each = f"{fewest} to {most}" if fewest < most else most
    by_subject = f" ({each} for each subject)" if len(record.n_trials) > 1 else ""
    yield f"There were {sum(record.n_trials.values()):,} trials{by_subject}."
    if record.design and (counts := record.design.conditions):
        pooled = " The main analysis pooled the conditions." if len(counts) > 1 else ""
        yield f"By condition they were {said(counts)}.{pooled}"
    if (account := run.table("trials")) is not None:
        kept, lost = (account[(account["fate"] == KEPT) == is_kept] for is_kept in (True, False))
        if not record.continuous:
            yield f"By class the trials were {said(kept.groupby('target', sort=False)['count'].sum().to_dict())}."
        fates = [f"{n} that {said(fate)}" for fate, n in lost.groupby("fate")["count"].sum().items()]
        yield sentence("These further trials were dropped:", fates) or "No trial was dropped."
    n_inputs, kind = len(layout.channels), "source" if layout.rows_of_kind("source") else "channel"
    is_short = n_inputs <= _MOST_NAMED_CHANNELS and kind == "channel" and record.same_channels
    names = f" ({said(layout.names)})" if is_short else ""
    yield f"After pre-processing, the decoder received {count(n_inputs, kind)}{names} at {layout.sfreq:g} Hz."


def _classes(run: RunFolder, dataset: Keys) -> Iterator[str]:
    events = dataset["classes"] or dataset.peek("usual_classes") or {}
    events = run.record.design.classes if run.record.design else events
    classes = [
        f"{said(name)} (event {joined(map(said, _as_list(events[name])), 'or')})" if name in events else said(name)
        for name in run.record.outputs
    ]
    yield f"The classes were {joined(classes)}."
    yield dataset.fill("Each trial ran from {tmin} to {tmax} s relative to its event.")
    yield from _timing_of_events(dataset)


def _timing_of_events(dataset: Keys) -> Iterator[str]:
    if isinstance(dataset.peek("onset"), Mapping):
        onset = dataset.group("onset", Onset().model_dump())
        yield " ".join(onset.phrases(_ONSET))
        onset.pass_over("threshold")
    if isinstance(dataset.peek("rest"), Mapping):
        yield " ".join(dataset.group("rest", Rest().model_dump()).phrases(_REST))
    if dataset.peek("derived"):  # they may time the trials
        yield from _derived(dataset)
        yield from _timing_and_mending(dataset)
    dataset.pass_over("targets", "trial_events", "n_blocks", "target_sync", *_TARGETS)


def _derived(dataset: Keys) -> Iterator[str]:
    if not isinstance(dataset.peek("derived"), Mapping):  # a user's data set may mean something else by the key
        return
    derived = dataset.group("derived")
    for name, given in dataset.peek("derived").items():
        usual = next((filters for method, filters in _USUAL_FILTERS.items() if (given or {}).get(method)), {})
        if parts := derived.group(name, usual).phrases(_DERIVED):
            is_unasked = "highpass" not in usual and usual and not given.get("lowpass")
            exception = f" (none for a target sampled at {_SLOWEST_FILTERED} Hz or less)" if is_unasked else ""
            yield f"The signal {said(name)} was {' '.join(parts)}{exception}."
    if dataset.peek("derived"):
        yield "The filters of derived signals were zero-phase Butterworth filters of design order 4."


def _timing_and_mending(dataset: Keys) -> Iterator[str]:
    yield from dataset.phrases(_TARGETS)
    if dataset.peek("target_sync"):
        template = "The targets' clock was fitted to the EEG's by the pulses in {column} and the events {events}."
        yield dataset.group("target_sync").fill(template)


def _targets(run: RunFolder, dataset: Keys) -> Iterator[str]:
    dataset.pass_over("targets", "classes", "tmin", "tmax", "onset", "rest")
    yield f"The continuous targets were {said(run.record.outputs)}."
    yield from _timing_and_mending(dataset)
    yield from _derived(dataset)
    if dataset.peek("trial_events"):
        yield dataset.fill("A trial started at each event {trial_events}, and lasted as long as it or until the next.")
        dataset.pass_over("n_blocks")
    else:
        dataset.pass_over("trial_events")
        yield dataset.phrase("n_blocks", "Each recording was cut into {} equal blocks of time, which served as trials.")
    yield "The targets were standardised on the training data, and scored in their own units without missing values."


def _conditions(dataset: Keys) -> Iterator[str]:
    given = dataset["conditions"]
    if isinstance(given, Mapping):
        groups = {name: keys if isinstance(keys, Mapping) else {"runs": keys} for name, keys in given.items()}
        parts = [
            f"{said(name)} ({'; '.join(named(key[:-1], _as_list(names)) for key, names in keys.items() if names)})"
            for name, keys in groups.items()
        ]
        yield f"The conditions were {joined(parts)}."
    elif given:
        yield f"The conditions were {said(given)}."
    yield dataset.phrase("condition_column", "Each trial's condition was read from the column {}.")
