"""Values that a tracker writes while it has lost its marker, such as 0,0,0, -9999, or the last that it saw."""

import numpy as np

from eegbench.data.tracks import Track, runs_of

FEWEST_LEVELS = 20  # a column with fewer values steps by its nature
_SURE_JUMP, _JUMP = 10.0, 2.5  # in steps of the movement next to it
_LONGEST_HOLD = 0.1  # seconds for which a slow sensor's value may stand in a faster file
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
    if search and (is_frozen := _frozen(values, track.interval)).any():
        values[is_frozen] = np.nan
        column = column.noting(
            f"{column.names[0]} freezes and then catches up in one step, in {is_frozen.sum()} of its {len(values)} "
            "rows. They were masked as missing; dataset.target_mend=false keeps them."
        )
    return column._replace(values=values[None])


def _frozen(values: np.ndarray, interval: float) -> np.ndarray:
    """True where the last value is repeated. A hand that rests slows down first, and starts again by small steps."""
    is_frozen, firsts = np.zeros(len(values), bool), np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths, levels = np.diff(firsts, append=len(values)), values[firsts]
    steps = np.abs(np.diff(levels))
    if np.isfinite(steps).sum() <= FEWEST_LEVELS:
        return is_frozen
    usual, fastest = np.nanquantile(steps, [0.5, 0.99])
    holds = 3 + np.flatnonzero(lengths[3:-4] > _FEWEST_ROWS)
    before = np.max([lengths[holds - back] for back in (1, 2, 3)], axis=0)
    is_sudden = (lengths[holds] >= 4 * before) & (before * interval <= _LONGEST_HOLD) & (steps[holds - 1] > 0.1 * usual)
    next_steps = np.max([steps[holds + ahead] for ahead in (1, 2, 3)], axis=0, initial=usual)
    catches_up = (steps[holds] > _JUMP * next_steps) & (steps[holds] <= fastest * lengths[holds])
    is_inside = (levels[holds] > np.nanmin(levels)) & (levels[holds] < np.nanmax(levels))  # no floor or ceiling
    is_large = steps[holds] > 0.02 * (np.nanmax(levels) - np.nanmin(levels))
    frozen = holds[is_sudden & catches_up & is_inside & is_large]
    # Where most stops as long as these end gently, they are rests, and a jump after one is a jump.
    if len(frozen) and len(frozen) >= np.count_nonzero(lengths[holds] >= np.median(lengths[frozen]) / 2) / 4:
        for hold in frozen:
            is_frozen[firsts[hold] + before.min() : firsts[hold] + lengths[hold]] = True
    return is_frozen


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
    starts, stops = runs_of(is_value)
    is_sure = (jumps.min(0) > _SURE_JUMP) & (starts > 0) & (stops < len(values))
    if is_sure.any():
        # Where the movement also rests at the value, a long run is a rest even if a fault borders on it.
        is_short = stops - starts <= 2 * np.median((stops - starts)[is_sure])
        for run in np.flatnonzero(is_short & (jumps.max(0) > _JUMP)):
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
