"""Numbers within sentences."""

import numpy as np

from eegbench.stats.hypothesis import score_interval


def count(n: int, thing: str) -> str:
    return f"{n} {thing}{'' if n == 1 else 's'}"


def with_interval(values: np.ndarray, metric: str = "") -> str:
    mean, low, high = score_interval(values, metric)
    return f"{mean:.3f}" + (f" (95% CI {low:.3f} to {high:.3f})" if len(values) > 2 else "")
