"""What the cleaning steps that learn have in common."""

from collections.abc import Sequence
from typing import Literal

import mne
import numpy as np

from eegbench.data.channels import scalp_info
from eegbench.data.recording import Layout, Recording
from eegbench.data.tasks import is_named
from eegbench.errors import listing, unsuited_step
from eegbench.preprocess.step import LearnedStep, SignalStep, SpatialMap, SpatialStep


class Matrix(SpatialStep):
    """A mix of channels, given by its numbers. Calibrated steps become this, so that a decoder can keep them."""

    step: Literal["matrix"] = "matrix"
    values: tuple[tuple[float, ...], ...]
    components: tuple[tuple[float, ...], ...] = ()  # ICA's scalp patterns, for the report
    channels: tuple[str, ...] = ()  # of those patterns
    removed: tuple[int, ...] = ()

    def map(self, layout: Layout) -> SpatialMap:
        if np.shape(self.values) != (len(layout.channels),) * 2:
            raise unsuited_step("matrix", f"needs {len(layout.channels)} rows and columns, one for each channel.")
        return SpatialMap(np.array(self.values), layout)


class LearnedCleaning(LearnedStep):
    """Learns for each subject, from training trials; or, if asked, once from all of the subject's recordings."""

    per_subject = True
    cleans = True

    learn_from: Literal["training", "recordings"] = "training"

    @property
    def needs_calibration(self) -> bool:
        return self.learn_from == "recordings"

    def caveat(self) -> str:
        return (
            f"The step {self.step} saw each subject's whole recordings, test trials included, without labels."
            if self.needs_calibration
            else ""
        )

    def calibrate(self, subject: str, recordings: Sequence[Recording]) -> SignalStep:
        return Matrix(values=self.learn([recording.signal for recording in recordings], recordings[0].layout).tolist())


def joined(trials: Sequence[np.ndarray], most: int, thin: bool = True) -> np.ndarray:
    """Up to about `most` samples, each trial without its mean: every n-th sample, or else stretches from all over."""
    pieces = [piece for trial in trials for piece in np.array_split(trial, -(-trial.shape[1] // 4096), axis=1)]
    step = max(1, sum(piece.shape[1] for piece in pieces) // most)
    kept = [piece[:, ::step] for piece in pieces] if thin else pieces[::step]
    return np.hstack([piece - piece.mean(1, keepdims=True, dtype=float) for piece in kept])


def placed_rows(layout: Layout, step: str) -> list[int]:
    """The EEG rows, for a step that needs five or more of them and all their positions."""
    rows = layout.rows_of_kind("eeg")
    unplaced = [layout.names[row] for row in rows if layout.channels[row].position is None]
    if unplaced or len(rows) < 5:
        raise unsuited_step(
            step,
            "needs five or more EEG channels, all with positions.",
            f"Without one: {listing(unplaced)}. "
            "Name them by the 10-05 system (dataset.channel_names), or add them to dataset.exclude.",
        )
    return rows


def as_raw(signal: np.ndarray, layout: Layout) -> mne.io.RawArray:
    """A signal in µV as MNE's raw EEG."""
    placed = all(channel.position for channel in layout.channels)
    info = scalp_info(layout.channels, layout.sfreq) if placed else mne.create_info(layout.names, layout.sfreq, "eeg")
    return mne.io.RawArray(signal * 1e-6, info, verbose="error")


def embedded(matrix: np.ndarray, rows: Sequence[int], layout: Layout) -> np.ndarray:
    """A matrix on some channels as one on all, which leaves the others as they are."""
    whole = np.eye(len(layout.channels))
    whole[np.ix_(rows, rows)] = matrix
    return whole


def during(recordings: Sequence[Recording], name: str, step: str) -> np.ndarray:
    """(channels, samples) within the events of that name, which must have durations."""
    stretches = [
        recording.signal[
            :, recording.layout.samples(event.onset) : recording.layout.samples(event.onset + event.duration)
        ]
        for recording in recordings
        for event in recording.events
        if is_named(event, [name]) and event.duration
    ]
    if not stretches:
        found = sorted({event.name for recording in recordings for event in recording.events if event.duration})
        raise unsuited_step(
            step, f"needs events named {name} that have a duration.", f"Those with one: {listing(found)}."
        )
    return np.hstack(stretches).astype(float)
