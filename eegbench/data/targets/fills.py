"""Values that a tracker writes while it has lost its marker, such as 0,0,0 or -9999."""

import numpy as np

from eegbench.data.tracks import Track, runs_of

FEWEST_LEVELS = 20  # a column with fewer values steps by its nature
_SURE_JUMP, _JUMP = 10.0, 2.5  # in steps of the movement next to it
_FEWEST_ROWS, _MOST_MASKED = 3, 0.5


def without_fills(track: Track, row: int, stated: tuple[float, ...], search: bool) -> Track:
    """One column, with NaN for the `stated` values and for those that a search finds."""
    column = track.take([row])
    values = column.values[0].astype(float)
    for value in stated:
        values[np.isclose(values, value, rtol=1e-6, atol=0)] = np.nan
    for value in _suspects(values) if search else ():
        known = np.isfinite(values)
        in_several = np.count_nonzero(track.values == value, axis=0) > 1
        is_fill = np.zeros(len(values), bool)
        is_fill[known] = _fills(values[known], value, in_several[known])
        if not is_fill.any():
            continue
        finding = f"{column.names[0]} jumps to exactly {value:g} in {is_fill.sum()} of its {len(values)} rows"
        if is_fill.sum() > _MOST_MASKED * known.sum():
            column = column.noting(f"{finding}. If that stands for no value, set dataset.target_missing=[{value:g}].")
        else:
            values[is_fill] = np.nan
            column = column.noting(f"{finding}. They were masked as missing; dataset.target_mend=false keeps them.")
    return column._replace(values=values[None])


def _suspects(values: np.ndarray) -> list[float]:
    """Zero, and the extremes and the most frequent value if they repeat. The farthest out comes first."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if len(levels) <= FEWEST_LEVELS:
        return []
    repeated = {levels[place] for place in (0, -1, counts.argmax()) if counts[place] >= _FEWEST_ROWS}
    return sorted(repeated | set(levels[levels == 0]), key=lambda level: -abs(level - np.median(levels)))


def _fills(values: np.ndarray, value: float, in_several: np.ndarray) -> np.ndarray:
    """True where `value` is no measurement. A movement comes to a value by steps, and leaves it by steps."""
    is_value = values == value
    others = values[~is_value]
    if np.abs(others - value).min() > 0.5 * np.ptp(others):
        return is_value
    for suspects in (is_value & in_several, is_value):
        if suspects.sum() >= _FEWEST_ROWS and np.median(_jumps_at_edges(values, value, suspects).min(0)) > _JUMP:
            return suspects
    # Whole numbers also pass through the value, so each run is judged alone.
    jumps = _jumps_at_edges(values, value, is_value)
    is_fill = np.zeros(len(values), bool)
    if (jumps.min(0) > _SURE_JUMP).any():
        starts, stops = runs_of(is_value)
        for run in np.flatnonzero(jumps.max(0) > _JUMP):
            is_fill[starts[run] : stops[run]] = True
    return is_fill


def _jumps_at_edges(values: np.ndarray, value: float, mask: np.ndarray) -> np.ndarray:
    """(2, runs): how far it is into each run of the mask and out of it, in steps of the movement there."""
    starts, stops = runs_of(mask)
    others = values[~mask]
    steps = np.abs(np.diff(others))
    # In `others`, each run lies just before this index.
    after = starts - np.cumsum(np.concatenate([[0], (stops - starts)[:-1]]))
    edges = np.clip([after - 1, after], 0, len(others) - 1)
    beyond = np.clip([after - 2, after + 1], 0, len(others) - 1)
    distances = np.abs(others[edges] - value)
    usual = np.median(steps[steps > 0])
    # A sensor that gives 0 under a threshold also jumps, but always from the values that lie nearest.
    is_one_sided = (others >= value).all() or (others <= value).all()
    nearest, near = np.quantile(np.abs(others - value), [0, 0.1])
    if is_one_sided and np.median(distances) <= max(near, nearest + 2 * usual):
        return np.zeros(distances.shape)
    return np.asarray(distances / np.maximum(np.abs(others[edges] - others[beyond]), usual))
