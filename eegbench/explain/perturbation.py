"""Taking a part of the signal away from any decoder.

The part is not set to zero, which would give the decoder an input unlike any that it has seen. It is replaced by
the same part of another test trial, so it keeps its size and no longer tells anything about this trial.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import fft

from eegbench.decoder import Decoder
from eegbench.stats.metrics import correlations
from eegbench.training.examples import Examples
from eegbench.training.inference import Predictions, interpret, run_model

Change = Callable[[np.ndarray], np.ndarray]  # some windows' numbers → what to add to those windows
_FEWEST_FOR_TWO_RINGS = 4  # trials


class Swaps:
    """A decoder's test windows, each paired with a window of another trial from which it can take a part."""

    def __init__(self, decoder: Decoder, examples: Examples, seed: int) -> None:
        self.decoder, self.examples = decoder, examples
        self.x = examples.batch(np.arange(len(examples)))
        self.first_half: list[int] = []  # the numbers of the trials in the first ring
        self.donors = self._draw_donors(np.random.default_rng(seed))
        self.difference = self.x[self.donors] - self.x
        # The cosine transform, unlike Fourier's, does not spread a slow drift over all frequencies.
        self.frequencies = np.arange(examples.length) * decoder.info.layout.sfreq / (2 * examples.length)

    def _draw_donors(self, rng: np.random.Generator) -> np.ndarray:
        """Trials stand in two random rings, and each takes from the next in its own.

        The two halves then share no signal, so one can choose features and the other judge them.
        """
        pieces, firsts, counts = np.unique(self.examples.piece, return_index=True, return_counts=True)
        if len(pieces) == 1:
            return np.roll(np.arange(len(self.x)), len(self.x) // 2)
        ring = rng.permutation(len(pieces))
        halves = np.array_split(ring, 2)
        self.first_half = [self.examples.owners[piece][1] for piece in pieces[halves[0]]]
        rings = halves if len(ring) >= _FEWEST_FOR_TWO_RINGS else [ring]
        following = np.concatenate([np.roll(members, -1) for members in rings])[np.argsort(ring)]
        piece = np.searchsorted(pieces, self.examples.piece)  # of each window
        donor, place_in_piece = following[piece], np.arange(len(piece)) - firsts[piece]
        return np.asarray(firsts[donor] + place_in_piece % counts[donor])

    @cached_property
    def _cosines(self) -> np.ndarray:
        return np.asarray(fft.dct(self.difference, norm="ortho"))

    @cached_property
    def covariance(self) -> np.ndarray:
        """Between the channels of what a swap changes."""
        return np.asarray((self.difference @ self.difference.swapaxes(1, 2)).mean(0, dtype=float))

    def _in_bands(self, bands: Sequence[tuple[float, float]]) -> np.ndarray:
        return np.flatnonzero(np.any([(low <= self.frequencies) & (self.frequencies < high) for low, high in bands], 0))

    def _basis(self, kept: np.ndarray) -> np.ndarray:
        return np.asarray(fft.idct((np.arange(self.examples.length) == kept[:, None]).astype(np.float32), norm="ortho"))

    def bands(self, bands: Sequence[tuple[float, float]]) -> Change:
        """Swap these frequency bands, in Hz."""
        kept = self._in_bands(bands)
        basis = self._basis(kept)
        return lambda chosen: np.tensordot(self._cosines[chosen[0] : chosen[-1] + 1, :, kept], basis, 1)

    def interval(self, inside: np.ndarray) -> Change:
        """Swap the samples where `inside` is true."""
        return lambda chosen: self.difference[chosen] * inside

    def channels(self, rows: Sequence[int]) -> Change:
        """All that these channels record, also as it shows on the others: volume conduction leaves copies."""
        rows = list(rows)
        spread = _regression(self.covariance[:, rows], self.covariance[np.ix_(rows, rows)])
        if len(rows) == 1:
            return lambda chosen: spread * self.difference[chosen[:, None], rows]
        return lambda chosen: spread @ self.difference[chosen[:, None], rows]

    def seen_by(self, probes: np.ndarray, band: tuple[float, float]) -> Change:
        """As `channels`, within one band, for any signals (windows, probes, times) from the same windows."""
        kept = self._in_bands([band])
        probed, basis = fft.dct(probes[self.donors] - probes, norm="ortho")[..., kept], self._basis(kept)
        cross = np.einsum("bck,bpk->cp", self._cosines[..., kept], probed, dtype=float, optimize=True)
        spread = _regression(cross, np.einsum("bpk,bqk->pq", probed, probed, dtype=float, optimize=True))
        return lambda chosen: spread @ (probed[chosen] @ basis)

    def predict(self, change: Change | None = None, unwanted: Sequence[int] = ()) -> Predictions:
        """The decoder's predictions with the change made, or for the intact windows.

        Those for the `unwanted` trials may be left at chance.
        """
        decoder, examples, outputs = self.decoder, self.examples, []
        is_wanted = np.array([examples.continuous or trial not in unwanted for _, trial in examples.owners])
        for chosen in examples.chunks():
            x = self.x[chosen[0] : chosen[-1] + 1] + (change(chosen) if change else 0)
            if (rows := is_wanted[examples.piece[chosen]]).all():
                outputs.append(run_model(decoder.model, x))
                continue
            outputs.append(np.zeros((len(x), len(decoder.outputs))))
            if rows.any():
                outputs[-1][rows] = run_model(decoder.model, x[rows])
        return interpret(decoder.model, examples, np.concatenate(outputs), decoder.scale, decoder.info.layout.sfreq)


def _regression(cross: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return np.asarray(cross @ np.linalg.pinv(covariance, rcond=1e-6, hermitian=True), dtype=np.float32)


def skill(predicted: Predictions, entries: np.ndarray | slice = slice(None)) -> np.ndarray:
    """A value per target: r. For classes one value, the mean probability of the true class, which is steadier than
    accuracy.
    """
    true, values = predicted.true[entries], predicted.values[entries]
    if true.ndim == 1:
        return np.array([values[np.arange(len(true)), true].mean()])
    return correlations(true, values)
