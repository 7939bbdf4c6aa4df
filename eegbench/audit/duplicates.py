"""Finding trials that hold the same signal, even if it was shifted, scaled or given a little noise.

Short snippets are cut around each trial's peaks, which move with the signal. Trials whose snippets look alike are
then compared in full, by the agreement of their phases. Mains hum, a heartbeat or a blink makes trials alike at some
frequencies, moments or spatial components. Only a copy makes them alike at most of them.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
import pandas as pd
from scipy import fft, ndimage, signal

from eegbench.data.trials import Trials

COLUMNS = ["subject", "trial", "other_subject", "other_trial", "agreement"]
_N_TRACES, _N_POINTS = 4, 32  # of a snippet
_MOST_PEAKS, _N_QUERIES = 64, 3  # of a trial: the snippets that are kept, and those that are looked up
_ALIKE, _LEAST_AGREEMENT = 0.7, 0.6
_N_COMPONENTS, _N_PARTS, _SHORTEST_PART = 5, 3, 24  # of the full comparison; the last is in samples
_SIMILARITIES_AT_ONCE = 20_000_000


@cache
def _random_mixes(n_chans: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n_chans, _N_TRACES)).T


@dataclass(frozen=True)
class Duplicates:
    cohort: Mapping[str, Trials]
    asking: Collection[str] | None = None  # with these subjects, only their trials' copies among the others' are sought

    @cached_property
    def _first(self) -> Trials:
        return next(iter(self.cohort.values()))

    @cached_property
    def _band(self) -> tuple[float, float]:
        """High frequencies are left out, because added noise would drown them."""
        low, high = self._first.info.layout.band
        return low, min(high, max(45, 2 * low + 10))

    @cached_property
    def _offsets(self) -> np.ndarray:
        """The samples of a snippet, counted from its peak."""
        usual = int(np.median(np.concatenate([trials.lengths for trials in self.cohort.values()])))
        half = max(2, min(round(_N_POINTS * self._first.info.layout.sfreq / (4 * self._band[1])), usual // 4))
        return np.unique(np.linspace(-half, half, _N_POINTS).round().astype(int))

    def _brain(self, subject: str, trial: int) -> np.ndarray:
        trials = self.cohort[subject]
        return np.asarray(trials.signals[trial][trials.info.layout.brain])

    def _traces(self, subject: str, trial: int) -> np.ndarray:
        """A few fixed random mixes of the channels."""
        x = self._brain(subject, trial)
        traces = _random_mixes(len(x)) @ x
        return np.asarray(traces - traces.mean(1, keepdims=True))

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the typical power there over the power that a third of the band exceeds."""
        sfreq, everyone = self._first.info.layout.sfreq, len(self.cohort)
        frequencies, spectra = np.linspace(0, sfreq / 2, 1 + max(64, round(sfreq))), []
        for subject, trials in self.cohort.items():
            for trial in range(0, len(trials), max(1, len(trials) * everyone // 100)):
                traces = self._traces(subject, trial)
                measured_at, power = signal.welch(
                    traces, sfreq, nperseg=min(traces.shape[1], max(32, round(2 * sfreq)))
                )
                spectra.append(np.interp(frequencies, measured_at, power.sum(0) / max(power.sum(), 1e-30)))
        mean = np.mean(spectra, axis=0)
        inside = (frequencies >= self._band[0]) & (frequencies <= self._band[1])
        return frequencies, mean / max(np.quantile(mean[inside] if inside.any() else mean, 2 / 3), 1e-30)

    def _power_at(self, n_times: int) -> tuple[np.ndarray, np.ndarray]:
        """For each frequency of a transform: its typical power, and whether it lies in the band."""
        frequencies = fft.rfftfreq(n_times, 1 / self._first.info.layout.sfreq)
        return np.interp(frequencies, *self._spectrum), (frequencies > self._band[0]) & (frequencies <= self._band[1])

    @cached_property
    def _flattening(self) -> Callable[[int], np.ndarray]:
        """For so many samples, the gain of each cosine that flattens the spectrum's peaks."""

        @lru_cache(maxsize=1)
        def gains(n_times: int) -> np.ndarray:
            power, inside = self._power_at(2 * n_times)
            return np.asarray(inside / np.sqrt(np.maximum(power, 1)))[:-1]

        return gains

    def _snippets(self, subject: str, trial: int) -> tuple[np.ndarray, np.ndarray]:
        """The samples of the trial's peaks, highest first, and a vector of length one for each."""
        traces, half = self._traces(subject, trial), self._offsets[-1]
        traces = fft.idct(fft.dct(traces) * self._flattening(traces.shape[1]))
        height = np.abs(traces[0])
        height[:half] = height[-half:] = 0
        peaks = np.flatnonzero((height > 0) & (height == ndimage.maximum_filter1d(height, half)))
        peaks = peaks[np.argsort(-height[peaks])[:_MOST_PEAKS]]
        vectors = traces[:, peaks[:, None] + self._offsets].swapaxes(0, 1).reshape(-1, _N_TRACES * len(self._offsets))
        return peaks, (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).astype(np.float32)

    def _candidates(self) -> Iterator[tuple[str, int, str, int, int]]:
        """Two trials that share a snippet, and by how many samples the second is later."""
        tables, vectors = [], []
        for subject, trials in self.cohort.items():
            peaks, snippets = zip(*(self._snippets(subject, trial) for trial in range(len(trials))), strict=True)
            owner, peak = np.repeat(np.arange(len(trials)), list(map(len, peaks))), np.concatenate(peaks)
            table = trials.table[["clock", "at"]].assign(run=trials.runs).iloc[owner].reset_index(drop=True)
            rank = np.concatenate([np.arange(len(found)) for found in peaks])
            tables.append(table.assign(subject=subject, trial=owner, peak=peak, at=table["at"] + peak, rank=rank))
            vectors += snippets
        table, matrix = pd.concat(tables, ignore_index=True), np.vstack(vectors)
        subject_of, trial_of, peak_of = (table[name].tolist() for name in ("subject", "trial", "peak"))
        # Trials whose overlap the clock shows are no copies: the splits already keep them apart.
        clocks = table.groupby(["subject", "run", "clock"]).ngroup().to_numpy()
        time = clocks * 2**40 + table["at"].to_numpy()
        order = np.argsort(time, kind="stable")
        time, matrix, queries = time[order], matrix[order], np.flatnonzero(table["rank"].to_numpy()[order] < _N_QUERIES)
        is_asking = table["subject"].isin(self.asking or ()).to_numpy()[order]
        queries = queries[is_asking[queries]] if self.asking else queries
        near = np.searchsorted(time, [time[queries] - self._offsets[-1], time[queries] + self._offsets[-1] + 1]).T
        size = max(1, _SIMILARITIES_AT_ONCE // max(1, len(matrix)))
        for first in range(0, len(queries), size):
            chosen = queries[first : first + size]
            for query, row, (start, stop) in zip(chosen, matrix[chosen] @ matrix.T, near[first:], strict=False):
                row[start:stop] = row[is_asking] = 0
                best = row.argmax()
                if row[best] >= _ALIKE:
                    a, b = order[query], order[best]
                    yield subject_of[a], trial_of[a], subject_of[b], trial_of[b], peak_of[b] - peak_of[a]

    def _agreement(self, a: np.ndarray, b: np.ndarray, lag: int) -> float:
        """The mean cosine between the phases of the two where they overlap; 0 if luck could give as much."""
        a, b = a[:, max(0, -lag) :], b[:, max(0, lag) :]
        overlap = min(a.shape[1], b.shape[1])
        n_parts = int(np.clip(overlap // _SHORTEST_PART, 1, _N_PARTS))
        n_times = overlap // n_parts
        power, inside = self._power_at(n_times)
        weights = np.minimum(power, 1) * inside
        if len(a) != len(b) or not weights.any():
            return 0.0
        a, b = (x[:, : n_parts * n_times] - x[:, :overlap].mean(1, keepdims=True, dtype=float) for x in (a, b))
        variances, components = np.linalg.eigh(a @ a.T)
        components = components[:, variances > 1e-8 * variances[-1]][:, -_N_COMPONENTS:]
        if not components.size:
            return 0.0
        taper = signal.windows.hann(n_times)
        first, second = (fft.rfft((components.T @ x).reshape(-1, n_times) * taper) for x in (a, b))
        cross = first * second.conj()
        agreement = float(np.median((cross.real / np.maximum(np.abs(cross), 1e-300)) @ weights / weights.sum()))
        n_independent = weights.sum() ** 2 / np.sum(weights**2) * len(cross) / 2
        return agreement if agreement >= np.clip(4 / np.sqrt(n_independent), _LEAST_AGREEMENT, 0.999) else 0.0

    def pairs(self) -> pd.DataFrame:
        """A row for each pair of trials that hold the same signal."""
        found: dict[tuple[tuple[str, int], ...], float] = {}
        for subject, trial, other, twin, lag in self._candidates():
            pair = tuple(sorted([(subject, trial), (other, twin)]))
            if pair[0] != pair[1] and not found.get(pair):
                found[pair] = self._agreement(self._brain(subject, trial), self._brain(other, twin), lag)
        return pd.DataFrame([(*a, *b, value) for (a, b), value in found.items() if value], columns=COLUMNS)
