"""The windows that a model trains or is tested on. They are cut on demand, so memory stays flat."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegbench.data.trials import Trials, before_trial
from eegbench.protocol.fit import Part
from eegbench.training.sampling import window_starts

VALUES_A_BATCH = 2_000_000
_WINDOWS_A_STRETCH = 4096
_MOST_VALUES_KEPT = 20_000_000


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
        self._mixed: list[np.ndarray] = []  # each piece with its lead-in, after `keep_mixed`
        owners: list[tuple[str, int]] = []
        starts, ys, self.runs, self.sessions, goes_on = [], [], [], [], []
        for part in parts:
            trials, mix = cohort[part.subject], ChannelMix(mixes[part.subject])
            labels, runs, sessions = trials.labels, trials.runs.tolist(), trials.table["session"].tolist()
            by_run = {
                run: ChannelMix(matrix)
                for (subject, run), matrix in (run_mixes or {}).items()
                if subject == part.subject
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

    def keep_mixed(self) -> None:
        """For windows that are read again and again: mixes each trial's channels once, if they are few enough."""
        if self._mixed:
            return
        leads = [self._lead_ins[piece].shape[1] if piece in self._lead_ins else 0 for piece in range(len(self._pieces))]
        lengths = [lead + signal.shape[1] for lead, (signal, _) in zip(leads, self._pieces, strict=True)]
        if self.n_chans * sum(lengths) <= _MOST_VALUES_KEPT:
            self._mixed = [self._signal(piece, -lead, lengths[piece]) for piece, lead in enumerate(leads)]

    def batch(self, chosen: np.ndarray, stretch: tuple[int, int] | None = None) -> np.ndarray:
        """(batch, channels, times), as the model takes it; or of each window the `stretch` (offset, length)."""
        offset, length = stretch or (0, self.length)
        x = np.empty((len(chosen), self.n_chans, length), np.float32)
        pieces, starts = self.piece[chosen], self.start[chosen] + offset
        # Windows that follow each other and overlap are mixed together.
        goes_on = (np.diff(pieces) == 0) & (np.diff(starts) == self.step) & (self.step < length)
        edges = [0, *(np.flatnonzero(~goes_on) + 1).tolist(), len(x)] if len(x) else []
        for first, last in pairwise(edges):
            piece, start = int(pieces[first]), int(starts[first])
            if last - first == 1:
                self._cut(piece, start, x[first])
            else:
                signal = self._signal(piece, start, (last - first - 1) * self.step + length)
                x[first:last] = sliding_window_view(signal, length, axis=1)[:, :: self.step].swapaxes(0, 1)
        return x

    def _signal(self, piece: int, start: int, length: int) -> np.ndarray:
        signal = np.empty((self.n_chans, length), np.float32)
        self._cut(piece, start, signal)
        return signal

    def _cut(self, piece: int, start: int, out: np.ndarray) -> None:
        signal, mix = self._pieces[piece]
        if self._mixed:
            start += self._mixed[piece].shape[1] - signal.shape[1]
            out[:] = self._mixed[piece][:, start : start + out.shape[1]]
        else:
            inside = signal[:, max(start, 0) : max(start + out.shape[1], 0)]
            mix(inside if start >= 0 else np.hstack([self._lead_ins[piece][:, start:][:, : out.shape[1]], inside]), out)

    def stretches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The same windows with each sample once: a signal (channels, times), and where in it each window stops."""
        size = int(np.clip(VALUES_A_BATCH // (self.n_chans * self.step), 8, _WINDOWS_A_STRETCH))
        edges = np.flatnonzero(np.diff(self.piece, prepend=-1, append=-1))
        for first, last in pairwise(edges.tolist()):
            for chosen in (slice(at, min(at + size, last)) for at in range(first, last, size)):
                starts = self.start[chosen]
                signal = self._signal(self.piece[first], starts[0], starts[-1] - starts[0] + self.length)
                yield signal, starts - starts[0] + self.length

    def chunks(self, size: int | None = None) -> Iterator[np.ndarray]:
        """The windows' numbers, in order, in groups small enough to keep memory flat."""
        size = size or int(np.clip(VALUES_A_BATCH // (self.n_chans * self.length), 8, 256))
        for first in range(0, len(self), size):
            yield np.arange(first, min(first + size, len(self)))

    def batches(self, size: int | None = None) -> Iterator[np.ndarray]:
        return (self.batch(chosen) for chosen in self.chunks(size))
