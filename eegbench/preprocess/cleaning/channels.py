"""Finding bad channels and mending them from their neighbours."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

import numpy as np

from eegbench.data.channels import marked_rows, rows_named
from eegbench.data.head import CENTRE
from eegbench.data.ids import same_id
from eegbench.data.recording import Layout, Recording
from eegbench.errors import unsuited_step
from eegbench.preprocess.cleaning.base import LearnedCleaning, as_raw, embedded, joined, placed_rows
from eegbench.preprocess.step import SignalStep, SpatialMap, SpatialStep
from eegbench.settings import Fraction, Names

Method = Literal["spline", "nearest"]
N_NEIGHBOURS = 4


def from_neighbours(layout: Layout, usable: Sequence[int]) -> np.ndarray:
    """Each channel as the mean of its four nearest usable others, weighted by inverse distance."""
    places = np.array([channel.position for channel in layout.channels])
    distance = np.linalg.norm(places[:, None] - places, axis=-1)
    distance[np.eye(len(places), dtype=bool) | ~np.isin(np.arange(len(places)), usable)] = np.inf
    weights = (distance.argsort(1).argsort(1) < N_NEIGHBOURS) / np.maximum(distance, 1e-6)
    return np.asarray(weights / weights.sum(1, keepdims=True))


def can_repair(layout: Layout, bad: Sequence[int]) -> bool:
    """Whether `repair_matrix` has what it needs to mend these rows."""
    rows = layout.rows_of_kind("eeg")
    is_placed = len(rows) >= 5 and all(layout.channels[row].position for row in rows)
    return is_placed and set(bad) <= set(rows) and len(bad) <= len(rows) / 2


def repair_matrix(layout: Layout, bad: Sequence[int], method: Method, step: str) -> np.ndarray:
    """The mix that replaces the rows `bad` by interpolation from the others."""
    rows = placed_rows(layout, step)
    scalp, is_bad = layout.take(rows), np.isin(rows, bad)
    matrix = np.eye(len(rows))
    if is_bad.mean() > 0.5:
        raise unsuited_step(
            step, f"would repair {is_bad.sum()} of {len(rows)} channels, which leaves too few to do it from."
        )
    if method == "nearest":
        matrix[is_bad] = from_neighbours(scalp, np.flatnonzero(~is_bad).tolist())[is_bad]
    elif is_bad.any():
        raw = as_raw(matrix, scalp)  # MNE's splines are linear, so their answer to the identity is their matrix
        raw.info["bads"] = np.array(scalp.names)[is_bad].tolist()
        matrix = raw.interpolate_bads(origin=CENTRE, verbose="error").get_data() * 1e6
    return embedded(matrix, rows, layout)


# A file of epochs asks for the same matrix once an epoch.
_remembered_matrix = lru_cache(maxsize=8)(repair_matrix)


class Repair(SpatialStep):
    """`channels` is a list, or a list for each subject; unset, it is those that are flat or that the files mark."""

    cleans = True

    step: Literal["repair"] = "repair"
    channels: dict[str, Names] | Names | None = None
    method: Method = "spline"

    @property
    def needs_calibration(self) -> bool:
        return not isinstance(self.channels, tuple)

    def calibrate(self, subject: str, recordings: Sequence[Recording]) -> SignalStep:
        if isinstance(self.channels, dict):
            bad = {name for key, names in self.channels.items() if same_id(key, subject) for name in names}
        else:
            names = recordings[0].layout.names
            bad = {
                name
                for recording in recordings
                for name, row in zip(names, recording.signal, strict=True)
                if np.ptp(row) < 1e-9
            }
            bad |= {names[row] for row in marked_rows(recordings)}
        return self.model_copy(update={"channels": tuple(sorted(bad))})

    def map(self, layout: Layout) -> SpatialMap:
        rows = tuple(rows_named(layout, list(self.channels or ())))
        return SpatialMap(_remembered_matrix(layout, rows, self.method, self.step).copy(), layout)


class Ransac(LearnedCleaning):
    """Repairs channels that random sets of the others fail to predict (Bigdely-Shamlo et al. 2015), by pyprep."""

    slow = True

    step: Literal["ransac"] = "ransac"
    correlation: Fraction = 0.75
    method: Method = "spline"

    def learn(self, trials: Sequence[np.ndarray], layout: Layout) -> np.ndarray:
        from pyprep.ransac import find_bad_by_ransac

        rows = placed_rows(layout, self.step)
        data, names = joined(trials, layout.samples(120), thin=False)[rows], np.array(layout.names)[rows]
        if len(rows) < 16 or data.shape[1] < layout.samples(15):
            raise unsuited_step(
                self.step, "needs 16 channels and 15 s of signal.", "Name the bad ones in the step repair."
            )
        places = np.array([layout.channels[row].position for row in rows]) - CENTRE
        flat = names[np.ptp(data, axis=1) < 1e-9].tolist()
        bad, _ = find_bad_by_ransac(
            data, layout.sfreq, names, places, flat, corr_thresh=self.correlation, random_state=0
        )
        return repair_matrix(layout, layout.rows([*flat, *bad]), self.method, self.step)
