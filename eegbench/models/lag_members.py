"""What one member of `lag_committee` makes of its features. A member is a few named arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eegbench.models.lag_decoders import kernel_outputs
from eegbench.models.lag_features import LOG_FLOOR, Measure

Arrays = dict[str, np.ndarray]
_N_FOR_OFFSET = 15  # windows
_FEWEST_SHARING = 64  # windows; for fewer, finding the bins that they share saves nothing


def _compressed(means: np.ndarray, arrays: Arrays) -> np.ndarray:
    """The means (windows, rows, bins) themselves, or their logarithm."""
    if "floor" not in arrays:
        return means
    values = means + np.repeat(arrays["floor"], means.shape[-1], 1)
    return np.asarray(np.log(values, out=values))


def learn_standardising(means: np.ndarray, logarithm: bool) -> tuple[np.ndarray, Arrays]:
    """Of means (windows, rows, bins): the features (windows, rows × bins), and the arrays that standardise them so."""
    n_windows, n_rows, n_bins = means.shape

    def by_row(sums: np.ndarray) -> np.ndarray:
        return np.asarray(sums.reshape(n_rows, n_bins).sum(1, keepdims=True) / (n_windows * n_bins), np.float32)

    ones = np.ones(n_windows, np.float32)
    arrays = {"floor": LOG_FLOOR * by_row(ones @ means.reshape(n_windows, -1)) + 1e-20} if logarithm else {}
    x = _compressed(means, arrays).reshape(n_windows, -1)
    # Sums in float32 would drown a small spread under a large offset, so most of that goes first.
    centre = np.median(x[:: -(-n_windows // _N_FOR_OFFSET), ::n_bins], 0)[:, None]
    x = np.subtract(x, np.repeat(centre, n_bins), out=x if logarithm else None)
    exact_centre = centre + by_row(ones @ x)
    x -= np.repeat(exact_centre - centre, n_bins)
    spread = np.sqrt(by_row(np.einsum("wf,wf->f", x, x)))
    gain = 1 / np.where(spread > 1e-6 * np.abs(exact_centre), spread, np.inf)
    x *= np.repeat(gain, n_bins)
    return x, arrays | {"centre": exact_centre, "gain": gain}


def by_member(state: Arrays) -> list[Arrays]:
    """Each member's arrays, from a committee's, whose names start with the member's place."""
    members: list[Arrays] = [{} for _ in state["measures"]]
    for name, value in state.items():
        place, _, rest = name.partition("/")
        if place.isdecimal():
            members[int(place)][rest] = value
    return members


def _on_compressed_means(arrays: Arrays) -> tuple[np.ndarray, np.ndarray]:
    """A linear member's weights (rows, bins, targets) and biases, with the standardising taken into them."""
    weights = arrays["weights"].reshape(*arrays["gain"].shape, -1).astype(float) * arrays["gain"][..., None]
    return weights, arrays["biases"] - arrays["centre"][:, 0] @ weights.sum(1)


def standardised(means: np.ndarray, arrays: Arrays) -> np.ndarray:
    """The features (windows, rows × bins), from means (windows, rows, bins)."""
    x = _compressed(means, arrays)
    x = np.subtract(x, np.repeat(arrays["centre"], means.shape[2], 1), out=None if x is means else x)
    x *= np.broadcast_to(arrays["gain"], means.shape[1:]).copy()  # whole rows, for NumPy's quick loop
    return np.asarray(x.reshape(len(x), -1))


def outputs_of(means: np.ndarray, arrays: Arrays) -> np.ndarray:
    """(windows, targets), from means (windows, rows, bins)."""
    if "support" in arrays:
        outputs = kernel_outputs(standardised(means, arrays), arrays["support"], arrays["weights"])
        return np.asarray(outputs + arrays["biases"])
    weights, biases = _on_compressed_means(arrays)
    return np.asarray(_compressed(means, arrays).reshape(len(means), -1) @ weights.reshape(means[0].size, -1) + biases)


@dataclass(frozen=True)
class Bins:
    """One measure of the windows of a signal (..., channels, times) that end before `stops`."""

    measure: Measure
    signal: np.ndarray
    stops: np.ndarray
    filters: np.ndarray | None

    @cached_property
    def by_window(self) -> np.ndarray:
        """(windows, rows, bins)"""
        return self.measure(self.signal, self.stops, self.filters)

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        return self.measure.in_distinct_bins(self.signal, self.stops, self.filters)

    def outputs(self, arrays: Arrays) -> np.ndarray:
        """A member's. Where windows lie close, a linear one weighs each bin once for all the windows that hold it."""
        n_bins, n_windows = self.measure.n_bins, len(self.stops)
        share_bins = n_windows >= _FEWEST_SHARING and self.signal.shape[-1] < n_windows * n_bins / 2
        if "support" in arrays or self.signal.ndim > 2 or not share_bins:
            return outputs_of(self.by_window, arrays)
        means, numbers = self._distinct
        weights, biases = _on_compressed_means(arrays)
        if self.measure.is_relative:
            weights = weights - weights.mean(1, keepdims=True)
        by_lag = np.tensordot(_compressed(means[..., None], arrays)[..., 0], weights, 1)  # (bins, lags, targets)
        return np.asarray(by_lag[numbers, np.arange(n_bins)].sum(1) + biases)
