"""From one subject's recordings to that subject's trials: the steps on whole recordings, and then the cutting."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eegbench.data.conditions import condition_of
from eegbench.data.label_leaks import signal_hashes
from eegbench.data.profiles import profiled
from eegbench.data.recording import Layout, Recording
from eegbench.data.selection import Fates, account_of, choose_trials, loss_notes
from eegbench.data.source import BadChannels
from eegbench.data.tasks import ClassTask, MissingEvents, Span, Task
from eegbench.data.trials import DROPPED_TRIALS, Removed, Tally, Trials, TrialsInfo
from eegbench.errors import UserError
from eegbench.memory import require_memory
from eegbench.notes import Note, PlacedNote, placed
from eegbench.preprocess.common_layout import common_layouts, conform
from eegbench.preprocess.learning import measure
from eegbench.preprocess.marked_channels import MarkedChannels
from eegbench.preprocess.pipeline import Pipeline, needs_future
from eegbench.preprocess.step import SignalStep, SpatialStep, Step, TrialStep, by_rows

Calibrator = Callable[[Step, str, Sequence[Recording]], SignalStep]
_VALUES_FOR_A_LONGER_STRIDE = 100_000_000


def make_trials(
    subject: str,
    recordings: Iterable[Recording],
    task: Task,
    pipeline: Pipeline,
    layout: Layout | None = None,
    calibrate: Calibrator = lambda step, subject, recordings: step.calibrate(subject, recordings),
    bad_channels: BadChannels = "repair",
) -> Trials:
    """Pre-process and cut. `layout` is the one to bring the recordings to; by default, their common one."""
    waiting = list(recordings)
    if not waiting:
        raise UserError(f"Subject {subject} has no recording. Check dataset.sessions and dataset.runs.")
    _check_events(task, waiting, subject)
    hashes = signal_hashes(waiting)
    unmatched = set.intersection(*(set(recording.unmatched) for recording in waiting))
    sides = set.intersection(*(set(recording.side_channels) for recording in waiting))
    marked = MarkedChannels(subject, waiting, pipeline, bad_channels)
    shared = common_layouts([recording.layout for recording in waiting])[0]
    recorded = layout or marked.without_left_out(shared)
    profiles, pipeline = profiled(waiting, recorded), marked.mending(recorded)
    waiting[:] = [with_cues_on_samples(recording, task, pipeline) for recording in waiting]
    _conform_all(waiting, shared, recorded, marked)
    n_recorded = sum(recording.signal.shape[1] for recording in waiting)
    steps, removed = run_steps(subject, waiting, pipeline.on_recordings, calibrate)
    n_values = len(waiting[0].signal) * sum(
        span.stop - span.start for recording in waiting for span in task.spans(recording)
    )
    require_memory(
        4.0 * n_values, f"The trials of subject {subject}", "Add the step resample or pick, or shorten the window."
    )
    after, notes = waiting[0].layout, _notes_of(subject, waiting)
    if isinstance(task, ClassTask):
        notes += map(placed, task.notes(waiting[0]))  # they are about the keys, and so hold for the whole study
    numbers, files = pd.factorize(np.array([recording.file or recording.origin for recording in waiting]))
    n_samples = sum(recording.signal.shape[1] for recording in waiting)
    table, signals, targets, fates = _cut_all(waiting, task, pipeline.on_trials)
    account = account_of(fates, task)
    losses = _loss_notes(subject, account)
    if table.empty:
        raise UserError(f"{' '.join(losses)} None is left; check dataset.tmin, dataset.tmax and the step reject.")
    table["file"] = numbers[table["recording"]]
    if task.continuous:
        losses += _check_targets(subject, task.outputs, targets)
    notes += [placed(note, subject) for note in losses]
    is_all_there_is = n_samples <= (table["stop"] - table["start"]).sum()
    if isinstance(task, ClassTask):  # a lower rate may leave an epoch one sample more than its trial
        is_all_there_is |= n_recorded <= len(table) * recorded.samples(task.tmax - task.tmin)
    info = TrialsInfo(
        subject=subject,
        task=task,
        layout=after,
        recorded=recorded,
        steps=tuple(step.model_dump(mode="json") for step in (*steps, *pipeline.on_trials)),
        removed=tuple(removed),
        notes=tuple(dict.fromkeys(note.text for note in notes)),
        placed_notes=tuple(dict.fromkeys(notes)),
        files=tuple(files.tolist()),
        account=account,
        signal_hashes=hashes,
        unmatched=tuple(sorted(unmatched)),
        side_channels=tuple(sorted(sides)),
        has_surroundings=task.continuous or not (table["recording"].is_unique and is_all_there_is),
        profiles=profiles,
    )
    return Trials(info, table, signals, targets if task.continuous else None)


def with_cues_on_samples(recording: Recording, task: Task, pipeline: Pipeline) -> Recording:
    """For steps that can stream, each cue lies on the nearest recorded sample, as it does in a live session.

    Where a trial starts halfway between two samples, the rounding of a file's times would otherwise choose one.
    """
    if not isinstance(task, ClassTask) or recording.is_epoch or any(map(needs_future, pipeline.steps)):
        return recording
    layout, cues = recording.layout, set(filter(task.labels_of, {event.name for event in recording.events}))
    events = [
        event._replace(onset=layout.samples(event.onset) / layout.sfreq) if event.name in cues else event
        for event in recording.events
    ]
    return replace(recording, events=tuple(events))


def _conform_all(recordings: list[Recording], shared: Layout, recorded: Layout, marked: MarkedChannels) -> None:
    """In place. What all files have and `recorded` lacks is marked as bad, or another subject lacks it."""
    names = shared.names
    unused = {name.casefold() for name in names} - {name.casefold() for name in recorded.names}
    for number, recording in enumerate(recordings):
        recording = replace(recording, notes=(*recording.notes, *marked.notes(recording, names, recorded)))
        rows = [row for row, name in enumerate(recording.layout.names) if name.casefold() not in unused]
        recordings[number] = conform(recording.take(rows), recorded)


def _notes_of(subject: str, recordings: Sequence[Recording]) -> list[PlacedNote]:
    return [
        placed(note, subject, recording.session, recording.run, recording.origin)
        for recording in recordings
        for note in recording.notes
    ]


def _loss_notes(subject: str, account: Sequence[Tally]) -> list[Note]:
    return [Note(f"Subject {subject}: {note}", DROPPED_TRIALS) for note in loss_notes(account)]


def _check_events(task: Task, recordings: Sequence[Recording], subject: str) -> None:
    try:
        task.check_events({event.name for recording in recordings for event in recording.events}, subject)
    except MissingEvents as error:
        # Events that a file holds but that have no sample are the likelier cause.
        if why := next((recording.why_lost for recording in recordings if recording.why_lost), None):
            raise MissingEvents(error.finding, " ".join(why)) from None
        raise


def run_steps(
    subject: str, recordings: list[Recording], steps: Sequence[Step], calibrate: Calibrator
) -> tuple[list[SignalStep], list[Removed]]:
    """Runs the steps on the list in place. Gives them as they were calibrated, and what the cleaning ones removed."""
    done = [_run_step(subject, recordings, step, calibrate) for step in steps]
    return [step for step, _ in done], [removed for _, removed in done if removed]


def _run_step(
    subject: str, recordings: list[Recording], given: Step, calibrate: Calibrator
) -> tuple[SignalStep, Removed | None]:
    step = calibrate(given, subject, recordings) if given.needs_calibration else given
    assert isinstance(step, SignalStep)
    layout, samples = recordings[0].layout, []
    for number, recording in enumerate(recordings):
        recordings[number] = step.apply(recording)
        if given.cleans:
            samples.append((_some_samples(recording.signal), _some_samples(recordings[number].signal)))
    if not given.cleans:
        return step, None
    matrix = step.map(layout).matrix if isinstance(step, SpatialStep) else None
    return step, measure(given.step, layout, samples, matrix)


def _some_samples(signal: np.ndarray) -> np.ndarray:
    """Enough to tell what a step has removed."""
    stride = 7 * (1 + signal.size // _VALUES_FOR_A_LONGER_STRIDE)
    return by_rows(signal, lambda rows: rows[:, ::stride])


def _cut_all(
    waiting: list[Recording], task: Task, steps: Sequence[TrialStep]
) -> tuple[pd.DataFrame, list[np.ndarray], list[np.ndarray], Fates]:
    """The trials' table, signals and targets, and each event's fate. It empties the list, to free its memory."""
    rows, signals, targets, conditions = [], [], [], []
    fates: Fates = Counter()
    waiting.reverse()
    for number in range(len(waiting)):
        recording = waiting.pop()
        # Epochs of one run may overlap, which only their run's clock shows.
        clock = (number, 0) if recording.clock is None else (-1, recording.layout.samples(recording.clock))
        spans, recording_fates = choose_trials(recording, task)
        fates += recording_fates
        conditions += [condition_of(recording, span, task) for span in spans]
        for span in spans:
            rows.append(
                (recording.session, recording.run, recording.role, number, *span, clock[0], clock[1] + span.start)
            )
            # Continuous trials fill their recording, so views cost nothing; copies of the others let it go.
            signals.append(cut(recording, span, task.tmin, steps, copy=not task.continuous))
            if recording.targets is not None:
                targets.append(recording.targets[:, span.start : span.stop])
    table = pd.DataFrame(rows, columns=["session", "run", "role", "recording", *Span._fields, "clock", "at"])
    if any(conditions):
        table["condition"] = conditions
    return table, signals, targets, fates


def cut(recording: Recording, span: Span, tmin: float, steps: Sequence[TrialStep], copy: bool) -> np.ndarray:
    """One trial, (channels, times), after the steps on trials. Without `copy` it may be a view of the recording."""
    trial = recording.signal[:, span.start : span.stop]
    for step in steps:
        trial = step.apply(trial, tmin + np.arange(trial.shape[1]) / recording.layout.sfreq)
    return np.asarray(trial).astype(np.float32, copy=copy)


def _check_targets(subject: str, names: Sequence[str], targets: Sequence[np.ndarray]) -> list[Note]:
    notes = []
    for row, name in enumerate(names):
        values = np.concatenate([trial[row] for trial in targets])
        known = values[np.isfinite(values)]
        if not len(known) or np.ptp(known) <= 1e-6 * np.abs(known).max():
            what = f"constant at {known[0]:g}" if len(known) else "missing throughout"
            raise UserError(
                f"The target {name} of subject {subject} is {what}. Check the file, or leave it out of dataset.targets."
            )
        share = 1 - len(known) / len(values)
        if share > 0.001:
            text = f"Subject {subject}: {share:.1%} of {name} is missing, and masked in training and scoring."
            notes.append(Note(text, "missing_targets"))
    return notes
