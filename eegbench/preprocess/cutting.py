"""From one subject's recordings to that subject's trials."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from eegbench.data.recording import Layout, Recording
from eegbench.data.tasks import ClassTask, Span, Task
from eegbench.data.trials import Trials, TrialsInfo
from eegbench.errors import UserError
from eegbench.memory import require_memory
from eegbench.preprocess.calibrating import Calibrator, run_steps
from eegbench.preprocess.conforming import common_layouts, conform
from eegbench.preprocess.pipeline import Pipeline
from eegbench.preprocess.step import TrialStep


def cut(recording: Recording, span: Span, tmin: float, steps: Sequence[TrialStep], copy: bool) -> np.ndarray:
    trial = recording.signal[:, span.start : span.stop]
    for step in steps:
        trial = step.apply(trial, tmin + np.arange(trial.shape[1]) / recording.layout.sfreq)
    return trial.astype(np.float32, copy=copy)


def flaw(recording: Recording, span: Span) -> str | None:
    if span.start < 0 or span.stop > recording.signal.shape[1] or span.stop <= span.start:
        return "reach past the ends of their recording"
    if recording.rejected is not None and recording.rejected[span.start : span.stop].any():
        return "pass the amplitude threshold or cross a break"
    return None


def make_trials(
    subject: str,
    recordings: Iterable[Recording],
    task: Task,
    pipeline: Pipeline,
    layout: Layout | None = None,
    calibrate: Calibrator = lambda step, subject, recordings: step.calibrate(subject, recordings),
) -> Trials:
    """Pre-process and cut. `layout` is the one to bring the recordings to; by default, their common one."""
    waiting = list(recordings)
    if not waiting:
        raise UserError(f"Subject {subject} has no recording. Check dataset.sessions and dataset.runs.")
    task.check_events({event.name for recording in waiting for event in recording.events}, subject)
    recorded = layout or common_layouts([recording.layout for recording in waiting])[0]
    for number, recording in enumerate(waiting):
        waiting[number] = conform(recording, recorded)
    steps, removed = run_steps(subject, waiting, pipeline.on_recordings, calibrate)
    n_values = sum(span.stop - span.start for r in waiting for span in task.spans(r)) * len(waiting[0].signal)
    require_memory(
        4.0 * n_values, f"The trials of subject {subject}", "Add the step resample or pick, or shorten the window."
    )
    after, notes = waiting[0].layout, [note for recording in waiting for note in recording.notes]
    if isinstance(task, ClassTask):
        notes += task.notes(waiting[0])
    numbers, files = pd.factorize(np.array([recording.file or recording.origin for recording in waiting]))
    table, signals, targets, losses = _cut_all(subject, waiting, task, pipeline.on_trials)
    table["file"] = numbers[table["recording"]]
    if task.continuous:
        losses += _check_targets(subject, task.outputs, targets)
    info = TrialsInfo(
        subject=subject,
        task=task,
        layout=after,
        recorded=recorded,
        steps=tuple(step.model_dump(mode="json") for step in (*steps, *pipeline.on_trials)),
        removed=tuple(removed),
        notes=tuple(dict.fromkeys(notes + losses)),
        files=tuple(files.tolist()),
    )
    return Trials(info, table, signals, targets if task.continuous else None)


def _cut_all(
    subject: str, waiting: list[Recording], task: Task, steps: Sequence[TrialStep]
) -> tuple[pd.DataFrame, list[np.ndarray], list[np.ndarray], list[str]]:
    """The trials' table, signals and targets, and notes on those dropped. It empties the list, to free its memory."""
    rows, signals, targets = [], [], []
    dropped: Counter[str] = Counter()
    for number in range(len(waiting)):
        recording = waiting.pop(0)
        # Epochs of one run may overlap, which only their run's clock shows.
        clock = (number, 0) if recording.clock is None else (-1, recording.layout.samples(recording.clock))
        for span in task.spans(recording):
            if reason := flaw(recording, span):
                dropped[reason] += 1
                continue
            rows.append(
                (recording.session, recording.run, recording.role, number, *span, clock[0], clock[1] + span.start)
            )
            # Continuous trials fill their recording, so views cost nothing; copies of the others let it go.
            signals.append(cut(recording, span, task.tmin, steps, copy=not task.continuous))
            if recording.targets is not None:
                targets.append(recording.targets[:, span.start : span.stop])
    total = len(rows) + dropped.total()
    losses = [f"Subject {subject}: dropped {n} of {total} trials that {why}." for why, n in dropped.items()]
    if not rows:
        raise UserError(f"{' '.join(losses)} None is left; check dataset.tmin, dataset.tmax and the step reject.")
    table = pd.DataFrame(rows, columns=["session", "run", "role", "recording", *Span._fields, "clock", "at"])
    return table, signals, targets, losses


def _check_targets(subject: str, names: Sequence[str], targets: Sequence[np.ndarray]) -> list[str]:
    notes = []
    for row, name in enumerate(names):
        values = np.concatenate([trial[row] for trial in targets])
        known = values[np.isfinite(values)]
        if not len(known) or np.ptp(known) <= 1e-6 * np.abs(known).max():
            what = f"constant at {known[0]:g}" if len(known) else "missing throughout"
            raise UserError(
                f"The target {name} of subject {subject} is {what}. Check the file, or leave it out of dataset.targets."
            )
        if (share := 1 - len(known) / len(values)) > 0.001:
            notes.append(f"Subject {subject}: {share:.1%} of {name} is missing, and masked in training and scoring.")
    return notes
