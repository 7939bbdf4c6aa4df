"""What a cleaning step removed, for the report."""

from collections.abc import Iterable

import numpy as np

from eegbench.data.recording import Layout
from eegbench.data.trials import Removed


def measure(
    step: str, layout: Layout, pairs: Iterable[tuple[np.ndarray, np.ndarray]], matrix: np.ndarray | None = None
) -> Removed:
    """`pairs` are signals before and after the step; `matrix` is the step, if it is a mix of channels."""
    taken, before = np.sum([((old - new).var(1), old.var(1)) for old, new in pairs], axis=0, dtype=float)
    shares = {layout.names[row]: float(taken[row] / before[row]) if before[row] else 1.0 for row in layout.brain}
    if matrix is None:
        return Removed(step=step, shares=shares)
    change = matrix - np.eye(len(matrix))
    rows, rank = np.flatnonzero(np.abs(change).max(1) > 1e-9), np.linalg.matrix_rank(change, 1e-6)
    what = f"channels {', '.join(layout.take(rows.tolist()).names)}" if len(rows) == rank else f"{rank} components"
    return Removed(step=step, shares=shares, what=what if rank else "nothing")
