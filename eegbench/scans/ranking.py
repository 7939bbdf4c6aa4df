"""Ranking electrodes by what each adds to those before it, from training trials alone.

Neighbouring electrodes record nearly the same, so the best single ones make a poor set. At each turn, all that the
chosen electrodes explain is regressed out of the others. A candidate is judged by what is left of it: its power in
each band, its correlation with the chosen ones, and its slow amplitudes. No model is trained, so it serves any model.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft

from eegbench.data.recording import Layout
from eegbench.data.trials import Trials
from eegbench.models.slow_lda import binned_amplitudes
from eegbench.protocol.fit import Part
from eegbench.training.examples import Examples

_SLOW = 4.0  # Hz
_BAND_EDGES = (_SLOW, 8.0, 14.0, 32.0, 70.0, 200.0)
_MOST_WINDOWS, _MOST_VALUES = 1000, 100_000_000  # of one subject, and of all together
_WINDOW_FOR_TARGETS = 0.5  # seconds
_ODDS_AGAINST = 1.0  # the log odds that a feature tells nothing; they keep many weak ones from outvoting a clear one
# Regressing out a strong source leaves its echo in every channel. So what a channel tells by itself counts too.
_WORTH_ALONE = 0.5


class _Residuals:
    """What the chosen electrodes leave of one band, as (windows, channels, Fourier coefficients or amplitudes)."""

    def __init__(self, values: np.ndarray, is_rhythm: bool) -> None:
        self.values, self._is_rhythm = np.ascontiguousarray(values, np.float32), is_rhythm
        self._floor = 1e-9 * float(np.mean(self.values**2)) * values.shape[2] + 1e-30
        self._chosen = self.values[:, :0]  # with a length of 1 in each window

    def features(self) -> np.ndarray:
        """(windows, channels, features)"""
        if not self._is_rhythm:
            return self.values
        power = np.einsum("wcf,wcf->wc", self.values, self.values)[..., None] + self._floor
        return np.concatenate([np.log(power), self.values @ self._chosen.mT / np.sqrt(power)], axis=2)

    def take_out(self, row: int) -> None:
        chosen = self.values[:, [row]]
        power = np.sum(chosen**2, axis=2, keepdims=True) + self._floor
        self.values -= np.sum(self.values @ chosen.mT, axis=0) / power.sum() * chosen
        self._chosen = np.concatenate([self._chosen, chosen / np.sqrt(power)], axis=1)


def _bands(x: np.ndarray, layout: Layout) -> Iterator[_Residuals]:
    low, high = layout.band
    if low < _SLOW:
        amplitudes = binned_amplitudes(x, layout.sfreq, most=6)
        yield _Residuals(amplitudes - amplitudes.mean(0), is_rhythm=False)
    spectra, frequencies = fft.rfft(x), fft.rfftfreq(x.shape[2], 1 / layout.sfreq)
    is_passed = (frequencies > 0) & (frequencies >= low) & (frequencies <= high)
    for first, last in pairwise((0.0, *_BAND_EDGES, np.inf)):
        inside = spectra[..., is_passed & (frequencies >= first) & (frequencies < last)]
        if inside.shape[2] > 1:
            yield _Residuals(np.concatenate([inside.real, inside.imag], axis=2), is_rhythm=True)


class _Subject:
    """One subject's training windows."""

    def __init__(self, trials: Trials, part: Part, names: Sequence[str], most_values: int) -> None:
        layout, task, lengths = trials.info.layout, trials.info.task, trials.lengths[list(part.trials)]
        length = int(lengths.min())
        if task.continuous:
            length = min(int(trials.reaches(part.trials).max()), max(1, layout.samples(_WINDOW_FOR_TARGETS)))
        most = int(np.clip(most_values // (len(names) * length), 50, _MOST_WINDOWS))
        step = max(1, length // 4, int(lengths.sum()) // most) if task.continuous else int(lengths.max())
        picking = np.eye(len(layout.channels))[layout.rows(names)]
        examples = Examples([part], {part.subject: trials}, {part.subject: picking}, length, step)
        windows = np.arange(len(examples))
        if len(windows) > most:
            windows = np.sort(np.random.default_rng(0).choice(windows, most, replace=False))
        y = examples.y[windows] if task.continuous else np.eye(len(task.outputs))[examples.y[windows]]
        known = np.isfinite(y)
        centred = np.where(known, y - np.sum(y, 0, where=known) / np.maximum(known.sum(0), 1), 0)
        directions, sizes, _ = np.linalg.svd(centred, full_matrices=False)
        self._directions = directions[:, sizes > 1e-6 * sizes[0]].astype(np.float32)
        self._n_independent = len(windows) / examples.overlap
        self.bands = list(_bands(examples.batch(windows), layout))

    def evidence(self) -> np.ndarray:
        """For each channel, the sum of its features' log odds of going with the labels."""
        total = np.zeros(1)
        for band in self.bands:
            features = band.features()
            features = features - features.mean(0)
            explained = np.sum(np.tensordot(self._directions, features, (0, 0)) ** 2, axis=0)
            r_squared = np.minimum(explained / (np.sum(features**2, axis=0) + 1e-30), 0.999)
            chi_squared = -self._n_independent * np.log1p(-r_squared)
            total = total + np.logaddexp(0, (chi_squared - self._directions.shape[1]) / 2 - _ODDS_AGAINST).sum(1)
        return total


def rank_channels(
    cohort: Mapping[str, Trials], parts: Sequence[Part], names: Sequence[str], n_wanted: int, has_average: bool
) -> list[str]:
    """The best `n_wanted` of `names`, in the order in which they were added. The evidence of all subjects adds up."""
    subjects = [_Subject(cohort[part.subject], part, names, _MOST_VALUES // len(parts)) for part in parts]
    chosen, alone = list[int](), np.zeros(len(names))
    while len(chosen) < n_wanted:
        evidence = sum((subject.evidence() for subject in subjects), np.zeros(len(names)))
        alone = alone if chosen else evidence
        evidence = evidence + _WORTH_ALONE * alone
        evidence[chosen] = -np.inf
        chosen.append(int(evidence.argmax()))
        for band in (band for subject in subjects for band in subject.bands):
            if has_average and len(chosen) == 1:  # a set against its own mean holds only differences
                band.values -= band.values[:, chosen]
            else:
                band.take_out(chosen[-1])
    return [names[row] for row in chosen]


def ranking_table(
    entries: Mapping[str, Path], parts: Sequence[Part], names: Sequence[str], n_wanted: int, has_average: bool
) -> Iterator[tuple[str, pd.DataFrame]]:
    """`rank_channels` as the work of a job."""
    cohort = {subject: Trials.load(entry) for subject, entry in entries.items()}
    yield "ranking", pd.DataFrame({"channel": rank_channels(cohort, parts, names, n_wanted, has_average)})
