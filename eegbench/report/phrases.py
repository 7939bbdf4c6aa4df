"""Numbers within sentences."""

import numpy as np

from eegbench.stats.hypothesis import mean_interval


def count(n: int, thing: str) -> str:
    return f"{n} {thing}{'' if n == 1 else 's'}"


def with_interval(values: np.ndarray) -> str:
    mean, low, high = mean_interval(values)
    return f"{mean:.3f}" + (f" (95% CI {low:.3f} to {high:.3f})" if len(values) > 2 else "")
