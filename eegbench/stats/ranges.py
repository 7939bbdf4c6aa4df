"""The values that each metric can take, and intervals that stay among them."""

import numpy as np
from scipy import special

from eegbench.stats.metrics import ACCURACY, BALANCED_ACCURACY, PEARSON_R, RMSE

Range = tuple[float, float]
UNBOUNDED: Range = (-np.inf, np.inf)
_SHARES = (ACCURACY, BALANCED_ACCURACY, "precision", "recall", "f1", "auc", "confusion")
_RANGES: dict[str, Range] = dict.fromkeys(_SHARES, (0.0, 1.0)) | {
    PEARSON_R: (-1.0, 1.0),
    "kappa": (-1.0, 1.0),
    RMSE: (0.0, np.inf),
    "r2": (-np.inf, 1.0),
}
_ROUNDING = 1e-9
_LARGEST_EXPONENT = 700.0  # beyond it, exp overflows


def metric_range(metric: str, values: np.ndarray | None = None) -> Range:
    """The least and the most that the metric can be. Someone's table may hold `values` in percent, or on any scale."""
    least, most = _RANGES.get(metric, UNBOUNDED)
    if values is None:
        return least, most
    for scale in (1, 100) if metric in _SHARES else (1,):
        if values.min() >= scale * least - _ROUNDING and values.max() <= scale * most + _ROUNDING:
            return scale * least, scale * most
    return UNBOUNDED


def interval_within(mean: float, margin: float, limits: Range) -> Range:
    """`mean` ± `margin`, taken on a scale that has no ends and mapped back (the delta method).

    That scale is the logit between two limits, which for r is Fisher's z, and the log of the distance from one limit.
    Far from the limits it changes little.
    """
    least, most = limits
    below, above = mean - least, most - mean
    if np.isnan(margin):
        return np.nan, np.nan
    if min(below, above) <= _ROUNDING:  # all values lie at the limit
        return mean, mean
    both_ways = np.array([-margin, margin])
    if np.isfinite(below + above):
        ends = least + (most - least) * special.expit(np.log(below / above) + both_ways * (1 / below + 1 / above))
    elif np.isfinite(below):
        ends = least + below * np.exp(np.minimum(both_ways / below, _LARGEST_EXPONENT))
    elif np.isfinite(above):
        ends = most - above * np.exp(np.minimum(-both_ways / above, _LARGEST_EXPONENT))
    else:
        ends = mean + both_ways
    return float(ends[0]), float(ends[1])
