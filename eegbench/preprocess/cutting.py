"""From one subject's recordings to that subject's trials."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from eegbench.data.recording import Layout, Recording
from eegbench.data.tasks import Span, Task
from eegbench.data.trials import Trials, TrialsInfo
from eegbench.errors import UserError, listing
from eegbench.preprocess.filters import Resample
from eegbench.preprocess.pipeline import Pipeline
from eegbench.preprocess.step import TrialStep


def common_layout(layouts: Sequence[Layout]) -> Layout:
    """The channels that all have, in the first one's order, at the most frequent rate."""
    shared = set.intersection(*({name.casefold() for name in layout.names} for layout in layouts))
    first = layouts[0]
    common = first.take([row for row, name in enumerate(first.names) if name.casefold() in shared])
    if not common.brain:
        raise UserError(
            f"The recordings share no channel: the first has {listing(first.names, 6)}. "
            "Choose recordings with the same electrodes."
        )
    rates = Counter(layout.sfreq for layout in layouts)
    sfreq = min(rates, key=lambda rate: (-rates[rate], rate))
    return common.model_copy(update={"sfreq": sfreq, "band": (0.0, sfreq / 2)})


def conform(recording: Recording, layout: Layout) -> Recording:
    """The recording with the channels of `layout`, in its order and at its rate."""
    own, rows = recording.layout, recording.layout.rows(layout.names)
    if left_out := [name for row, name in enumerate(own.names) if row not in rows]:
        recording = recording.noting(f"{recording.origin}: left out {listing(left_out)}, which others lack.")
    if own.sfreq != layout.sfreq:
        recording = recording.noting(f"{recording.origin}: resampled from {own.sfreq:g} to {layout.sfreq:g} Hz.")
    return Resample(sfreq=layout.sfreq).apply(recording.take(rows)).relaid(layout)


def cut(recording: Recording, span: Span, tmin: float, steps: Sequence[TrialStep]) -> np.ndarray:
    trial = recording.signal[:, span.start : span.stop]
    for step in steps:
        trial = step.apply(trial, tmin + np.arange(trial.shape[1]) / recording.layout.sfreq)
    return trial.astype(np.float32)


def flaw(recording: Recording, span: Span) -> str | None:
    if span.start < 0 or span.stop > recording.signal.shape[1] or span.stop <= span.start:
        return "reach past the ends of their recording"
    if recording.rejected is not None and recording.rejected[span.start : span.stop].any():
        return "pass the amplitude threshold"
    return None


def make_trials(
    subject: str, recordings: Iterable[Recording], task: Task, pipeline: Pipeline, layout: Layout | None = None
) -> Trials:
    """Pre-process and cut. `layout` is the one to bring the recordings to; by default, their common one."""
    waiting = list(recordings)
    if not waiting:
        raise UserError(f"Subject {subject} has no recording. Check dataset.sessions and dataset.runs.")
    task.check_events({event.name for recording in waiting for event in recording.events}, subject)
    recorded = layout or common_layout([recording.layout for recording in waiting])
    rows, signals, targets = [], [], []
    notes: list[str] = []
    dropped: Counter[str] = Counter()
    for number in range(len(waiting)):
        recording = conform(waiting.pop(0), recorded)
        for step in pipeline.on_recordings:
            recording = step.apply(recording)
        notes += recording.notes
        for span in task.spans(recording):
            if reason := flaw(recording, span):
                dropped[reason] += 1
                continue
            rows.append((recording.session, recording.run, recording.role, number, *span))
            signals.append(cut(recording, span, task.tmin, pipeline.on_trials))
            if recording.targets is not None:
                targets.append(recording.targets[:, span.start : span.stop])
    total = len(rows) + dropped.total()
    losses = [f"Subject {subject}: dropped {n} of {total} trials that {why}." for why, n in dropped.items()]
    if not rows:
        raise UserError(f"{' '.join(losses)} None is left; check dataset.tmin, dataset.tmax and the step reject.")
    info = TrialsInfo(
        subject=subject,
        task=task,
        layout=recording.layout,
        recorded=recorded,
        steps=tuple(step.model_dump(mode="json") for step in (*pipeline.on_recordings, *pipeline.on_trials)),
        notes=tuple(dict.fromkeys(notes + losses)),
    )
    table = pd.DataFrame(rows, columns=["session", "run", "role", "recording", *Span._fields])
    return Trials(info, table, signals, targets if task.continuous else None)
