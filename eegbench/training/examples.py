"""The windows that a model trains or is tested on. They are cut on demand, never all copied out."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from eegbench.data.trials import Trials, before_trial
from eegbench.protocol.fit import Part
from eegbench.training.sampling import window_starts

VALUES_A_BATCH = 2_000_000
_WINDOWS_A_STRETCH = 4096


class ChannelMix:
    """Applies a matrix to windows; one that only picks and scales channels needs no product."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.matrix = matrix.astype(np.float32)
        self._rows: slice | np.ndarray | None = None
        if (np.count_nonzero(matrix, axis=1) == 1).all():
            rows = np.abs(matrix).argmax(axis=1)
            self._gains = self.matrix[np.arange(len(rows)), rows][:, None]
            self._rows = slice(len(rows)) if (rows == np.arange(len(rows))).all() else rows

    def __call__(self, window: np.ndarray, out: np.ndarray) -> None:
        if self._rows is None:
            np.matmul(self.matrix, window, out=out)
        else:
            np.multiply(window[self._rows], self._gains, out=out)


class Examples:
    """Each array has an entry per window. A trial's windows follow each other in time."""

    def __init__(
        self,
        parts: Sequence[Part],
        cohort: Mapping[str, Trials],
        mixes: Mapping[str, np.ndarray],
        length: int,
        step: int,
        run_mixes: Mapping[tuple[str, int], np.ndarray] | None = None,
    ) -> None:
        """`run_mixes`, by subject and run, stand in for the subjects' `mixes`."""
        self.length, self.step = length, step
        self.n_chans = len(mixes[parts[0].subject])
        self.continuous = cohort[parts[0].subject].info.task.continuous
        self._pieces: list[tuple[np.ndarray, ChannelMix]] = []
        self._lead_ins: dict[int, np.ndarray] = {}
        owners: list[tuple[str, int]] = []
        starts, ys, self.runs, self.sessions, goes_on = [], [], [], [], []
        for part in parts:
            trials, mix = cohort[part.subject], ChannelMix(mixes[part.subject])
            labels, runs, sessions = trials.labels, trials.runs.tolist(), trials.table["session"].tolist()
            by_run = {
                run: ChannelMix(own) for (subject, run), own in (run_mixes or {}).items() if subject == part.subject
            }
            leads = trials.lead_ins(part.trials) * (part.span == (0, 1))
            for trial, lead in zip(part.trials, leads.tolist(), strict=True):
                signal = trials.signals[trial]
                at = window_starts(signal.shape[1], part.span, length, step, lead)
                if lead:
                    self._lead_ins[len(owners)] = before_trial(trials.signals, trial, min(lead, length - 1))
                goes_on.append(lead > 0)
                if trials.targets is None:
                    ys.append(np.full(len(at), labels[trial]))
                else:  # a window predicts the targets at its last sample
                    ys.append(trials.targets[trial][:, at + length - 1].T)
                self._pieces.append((signal, by_run.get(runs[trial], mix)))
                self.runs.append((part.subject, runs[trial]))
                self.sessions.append(sessions[trial])
                starts.append(at)
                owners.append((part.subject, trial))
        counts = [len(at) for at in starts]
        self.piece = np.repeat(np.arange(len(counts)), counts)
        self.owners = owners  # subject and trial number of each piece
        self.subject = np.unique([subject for subject, _ in owners], return_inverse=True)[1][self.piece]  # a number
        self.unbroken = np.cumsum(np.logical_not(goes_on))[self.piece]  # a number for each run of joined pieces
        self.start = np.concatenate(starts)  # below zero, the window begins in the trial before
        self.y = np.concatenate(ys)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def run(self) -> np.ndarray:
        """A number for each window's run; no two subjects share one."""
        numbers = {run: number for number, run in enumerate(sorted(set(self.runs)))}
        return np.array([numbers[run] for run in self.runs])[self.piece]

    @property
    def overlap(self) -> float:
        """How many windows count as one independent example: a trial's, or for targets those that hold a sample."""
        return max(1.0, self.length / self.step if self.continuous else len(self) / len(self.owners))

    def batch(self, chosen: np.ndarray, stretch: tuple[int, int] | None = None) -> np.ndarray:
        """(batch, channels, times), as the model takes it; or of each window the `stretch` (offset, length)."""
        offset, length = stretch or (0, self.length)
        x = np.empty((len(chosen), self.n_chans, length), np.float32)
        for out, piece, start in zip(
            x, self.piece[chosen].tolist(), (self.start[chosen] + offset).tolist(), strict=True
        ):
            self._cut(piece, start, out)
        return x

    def _cut(self, piece: int, start: int, out: np.ndarray) -> None:
        signal, mix = self._pieces[piece]
        own = signal[:, max(start, 0) : start + out.shape[1]]
        mix(own if start >= 0 else np.hstack([self._lead_ins[piece][:, start:], own]), out)

    def stretches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The same windows with each sample once: a signal (channels, times), and where in it each window stops."""
        size = int(np.clip(VALUES_A_BATCH // (self.n_chans * self.step), 8, _WINDOWS_A_STRETCH))
        edges = np.flatnonzero(np.diff(self.piece, prepend=-1, append=-1))
        for first, last in pairwise(edges.tolist()):
            for chosen in (slice(at, min(at + size, last)) for at in range(first, last, size)):
                starts = self.start[chosen]
                signal = np.empty((self.n_chans, starts[-1] - starts[0] + self.length), np.float32)
                self._cut(self.piece[first], starts[0], signal)
                yield signal, starts - starts[0] + self.length

    def chunks(self, size: int | None = None) -> Iterator[np.ndarray]:
        """The windows' numbers, in order, in groups small enough to keep memory flat."""
        size = size or int(np.clip(VALUES_A_BATCH // (self.n_chans * self.length), 8, 256))
        for first in range(0, len(self), size):
            yield np.arange(first, min(first + size, len(self)))

    def batches(self, size: int | None = None) -> Iterator[np.ndarray]:
        return (self.batch(chosen) for chosen in self.chunks(size))
