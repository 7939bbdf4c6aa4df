"""Reading one cap's electrodes off another cap."""

from typing import NamedTuple

import numpy as np

from eegbench.data.channels import clean_name
from eegbench.data.head import CENTRE
from eegbench.data.recording import Channel, Layout
from eegbench.preprocess.cleaning.base import as_raw

# In metres. Neighbours in the 10-20 system lie about 0.065 apart, so a place between two of them is within reach.
_SAME_PLACE, _NEAR, _AROUND = 0.008, 0.05, 0.08
_FEWEST_ELECTRODES = 12  # for a spline
_MOST_ONE_SIDED = 0.7  # the length of the mean direction to the neighbours: 0 amid them, and near 1 outside the cap


class CapMatch(NamedTuple):
    """How the wanted channels follow from the offered ones. The lists name the wanted brain channels."""

    matrix: np.ndarray  # (wanted, offered); a row of zeros for a channel that cannot be had
    recorded: list[str]
    interpolated: list[str]
    missing: list[str]


def _is_surrounded(offsets: np.ndarray) -> bool:
    """`offsets` (electrodes, 3) lead from a place to the electrodes of a cap."""
    distances = np.linalg.norm(offsets, axis=1)
    if len(offsets) < _FEWEST_ELECTRODES or np.sort(distances)[1] > _NEAR:
        return False
    directions = (offsets / distances[:, None])[distances <= _AROUND]
    return bool(np.linalg.norm(directions.mean(0)) <= _MOST_ONE_SIDED)


def _splines(cap: Layout, places: list[Channel]) -> np.ndarray:
    """(places, the cap's electrodes). MNE's splines are linear, so their answer to the identity is their matrix."""
    added = [channel.model_copy(update={"name": f"new {row}"}) for row, channel in enumerate(places)]
    both = cap.model_copy(update={"channels": (*cap.channels, *added)})
    raw = as_raw(np.eye(len(both.channels), len(cap.channels)), both)
    raw.info["bads"] = [channel.name for channel in added]
    return np.asarray(raw.interpolate_bads(origin=CENTRE, verbose="error").get_data()[len(cap.channels) :] * 1e6)


def match_cap(wanted: Layout, offered: Layout) -> CapMatch:
    """Each wanted electrode is the offered one of that name or place, or a spline where those lie closely around it."""
    matrix = np.zeros((len(wanted.channels), len(offered.channels)))
    by_name = {(clean_name(channel.name).casefold(), channel.kind): row for row, channel in enumerate(offered.channels)}
    placed = [row for row in offered.rows_of_kind("eeg") if offered.channels[row].position]
    places = np.array([offered.channels[row].position for row in placed])
    between = []
    for row, channel in enumerate(wanted.channels):
        namesake = by_name.get((clean_name(channel.name).casefold(), channel.kind))
        if namesake is not None and not _lie_apart(channel, offered.channels[namesake]):
            matrix[row, namesake] = 1
        elif placed and channel.kind == "eeg" and channel.position:
            distances = np.linalg.norm(places - channel.position, axis=1)
            if distances.min() <= _SAME_PLACE:
                matrix[row, placed[distances.argmin()]] = 1
            elif _is_surrounded(places - channel.position):
                between.append(row)
    recorded = [row for row in wanted.brain if matrix[row].any()]
    if between:
        matrix[np.ix_(between, placed)] = _splines(offered.take(placed), list(wanted.take(between).channels))
    missing = [row for row in wanted.brain if not matrix[row].any()]
    return CapMatch(matrix, *(wanted.take(rows).names for rows in (recorded, between, missing)))


def _lie_apart(channel: Channel, namesake: Channel) -> bool:
    """Makers number their electrodes, so E36 lies elsewhere on each net."""
    if channel.position is None or namesake.position is None:
        return False
    return bool(np.linalg.norm(np.subtract(channel.position, namesake.position)) > _NEAR / 2)
