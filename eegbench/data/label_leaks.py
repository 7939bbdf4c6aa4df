"""Refusing a subject's recordings if a channel holds the answer, or if two files hold one signal."""

import hashlib
from collections.abc import Iterable, Iterator

import numpy as np

from eegbench.data.recording import Recording
from eegbench.data.target_copies import ITSELF, copy_in, exact_copy_in, tolerances
from eegbench.data.tasks import ClassTask, Task
from eegbench.errors import UserError, listing

# The share of a channel's variance that the class explains. No brain signal comes near these.
_AS_A_LEVEL, _AS_A_LEVEL_AT_AN_ELECTRODE, _AS_A_WAVE_FORM = 0.9, 0.99, 0.995
_FEWEST_TRIALS, _MOST_TRIALS = 3, 200  # of a class
_SHORTEST_LAG = 0.05  # seconds, that a message names
_MEND = "A decoder would read it and not the brain. Add it to dataset.exclude, or name it as dataset.trigger."


def signal_hashes(recordings: Iterable[Recording]) -> dict[str, str]:
    """A hash of each file's brain channels. A file without any variation has none."""
    hashes: dict[str, hashlib._Hash] = {}
    for recording in recordings:
        _add_to_hashes(hashes, recording)
    return {file: hasher.hexdigest()[:32] for file, hasher in hashes.items()}


def _add_to_hashes(hashes: "dict[str, hashlib._Hash]", recording: Recording) -> None:
    signal, rows = recording.signal, recording.layout.brain
    if signal.size and any(signal[row].min() != signal[row].max() for row in rows):
        hasher = hashes.setdefault(recording.file or recording.origin, hashlib.sha256())
        for row in rows:
            hasher.update(np.ascontiguousarray(signal[row]).data)


class _ClassSums:
    """For each class: the number of trials, their sum, and each channel's sum of squares."""

    def __init__(self, first: Recording) -> None:
        self.layout, self.rows = first.layout, first.layout.brain
        self.centre = first.signal[self.rows, :1].astype(float)
        self.sums: dict[int, tuple[int, np.ndarray, np.ndarray]] = {}
        self.labels_by_file: dict[str, list[int]] = {}

    def add(self, recording: Recording, task: ClassTask) -> None:
        for start, stop, label in task.spans(recording):
            count, total, squares = self.sums.get(label, (0, np.zeros(1), np.zeros(1)))
            if start >= 0 and stop <= recording.signal.shape[1] and count < _MOST_TRIALS:
                trial = recording.signal[self.rows, start:stop] - self.centre
                self.sums[label] = count + 1, total + trial, squares + np.sum(trial**2, axis=1)
                self.labels_by_file.setdefault(recording.file, []).append(label)

    def giveaway(self) -> str | None:
        if len(self.sums) < 2 or min(count for count, *_ in self.sums.values()) < _FEWEST_TRIALS:
            return None
        counts, totals, squares = (np.array(column) for column in zip(*self.sums.values(), strict=True))
        means, weights = totals / counts[:, None, None], counts[:, None, None]
        overall = totals.sum(0) / counts.sum()
        n_times = overall.shape[1]
        variation = squares.sum(0) - counts.sum() * n_times * overall.mean(1) ** 2
        within = squares.sum(0) - np.sum(weights * means**2, axis=(0, 2))
        as_wave = np.sum(weights * (means - overall) ** 2, axis=(0, 2))
        as_level = n_times * np.sum(counts[:, None] * (means.mean(2) - overall.mean(1)) ** 2, axis=0)
        differs = as_wave > 1e-9 * squares.sum(0)
        found = differs & (within <= 1e-11 * squares.sum(0))
        # An electrode's offset differs from file to file and drifts, so a noisy code counts only where classes mix.
        if sum(np.count_nonzero(np.diff(labels)) for labels in self.labels_by_file.values()) >= counts.sum() / 5:
            placed = np.array([self.layout.channels[row].position is not None for row in self.rows])
            least = np.where(placed, _AS_A_LEVEL_AT_AN_ELECTRODE, _AS_A_LEVEL)
            found |= differs & ((as_level >= least * variation) | (as_wave >= _AS_A_WAVE_FORM * (as_wave + within)))
        return self.layout.names[self.rows[found.argmax()]] if found.any() else None


def _refuse_copy_of_target(recording: Recording, task: Task) -> None:
    assert recording.targets is not None
    inputs = recording.take(recording.layout.brain)
    layout, allowed = inputs.layout, tolerances(inputs.layout.channels)
    for name, target in zip(task.outputs, recording.targets.astype(float), strict=True):
        if copy := exact_copy_in(inputs.signal, target) or copy_in(inputs.signal, target, layout.sfreq, allowed):
            channels = listing(layout.take(copy.rows).names)
            what = f"channel {channels} of {recording.origin} is"
            if len(copy.rows) > 1:
                what = f"channels {channels} of {recording.origin} together are"
            details = [] if copy.form == ITSELF else [f"as {copy.form}"]
            if abs(copy.lag) >= _SHORTEST_LAG:
                details.append(f"{abs(copy.lag):.2g} s {'later' if copy.lag > 0 else 'earlier'}")
            raise UserError(
                f"The {what} a copy of the target {', '.join([name, *details])}. No brain signal follows a movement "
                f"that closely. Add {'them' if len(copy.rows) > 1 else 'it'} to dataset.exclude."
            )


def channel_that_tells_the_class(recordings: Iterable[Recording], task: ClassTask) -> str | None:
    """Of recordings with one layout."""
    sums = None
    for recording in recordings:
        sums = sums or _ClassSums(recording)
        sums.add(recording, task)
    return sums.giveaway() if sums else None


def refusing_giveaways(recordings: Iterable[Recording], task: Task, subject: str) -> Iterator[Recording]:
    """Passes the recordings on, and judges them together after the last."""
    sums: dict[tuple[object, ...], _ClassSums] = {}
    hashes: dict[str, hashlib._Hash] = {}
    for recording in recordings:
        if recording.file:  # a lab's own
            _add_to_hashes(hashes, recording)
        if isinstance(task, ClassTask):
            key = (recording.layout.sfreq, *recording.layout.names)
            if key not in sums:
                sums[key] = _ClassSums(recording)
            sums[key].add(recording, task)
        elif recording.targets is not None:
            _refuse_copy_of_target(recording, task)
        yield recording
    first_with: dict[bytes, str] = {}
    for file, hasher in hashes.items():
        other = first_with.setdefault(hasher.digest(), file)
        if other != file:
            raise UserError(
                f"{other} and {file} of subject {subject} hold the same signal, so a decoder would be tested on what "
                "it was trained on. Remove the duplicate, or leave it out with dataset.runs."
            )
    if channel := next(filter(None, (class_sums.giveaway() for class_sums in sums.values())), None):
        raise UserError(f"The channel {channel} of subject {subject} gives the class away. {_MEND}")
