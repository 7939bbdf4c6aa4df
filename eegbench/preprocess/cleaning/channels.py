"""Finding bad channels and mending them from their neighbours."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import PositiveFloat
from scipy import signal, special

from eegbench.data.channels import rows_named
from eegbench.data.head import CENTRE
from eegbench.data.recording import Layout, Recording
from eegbench.data.source import same_id
from eegbench.errors import UserError
from eegbench.preprocess.cleaning.base import LearnedCleaning, as_raw, during, embedded, joined, placed_rows
from eegbench.preprocess.step import SignalStep, SpatialMap, SpatialStep, Stream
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


def repair_matrix(layout: Layout, bad: Sequence[int], method: Method, step: str) -> np.ndarray:
    rows = placed_rows(layout, step)
    scalp, is_bad = layout.take(rows), np.isin(rows, bad)
    matrix = np.eye(len(rows))
    if is_bad.mean() > 0.5:
        raise UserError(
            f"The step {step} would repair {is_bad.sum()} of {len(rows)} channels, which leaves too few to do it from."
        )
    if method == "nearest":
        matrix[is_bad] = from_neighbours(scalp, np.flatnonzero(~is_bad).tolist())[is_bad]
    elif is_bad.any():
        raw = as_raw(matrix, scalp)  # MNE's splines are linear, so their answer to the identity is their matrix
        raw.info["bads"] = np.array(scalp.names)[is_bad].tolist()
        matrix = raw.interpolate_bads(origin=CENTRE, verbose="error").get_data() * 1e6
    return embedded(matrix, rows, layout)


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
                for r in recordings
                for name, row in zip(names, r.signal, strict=True)
                if name in r.bads or np.ptp(row) < 1e-9
            }
        return self.model_copy(update={"channels": tuple(sorted(bad))})

    def map(self, layout: Layout) -> SpatialMap:
        return SpatialMap(
            repair_matrix(layout, rows_named(layout, list(self.channels or ())), self.method, self.step), layout
        )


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
            raise UserError(
                "The step ransac needs 16 channels and 15 s of signal. Name the bad ones in the step repair."
            )
        places = np.array([layout.channels[row].position for row in rows]) - CENTRE
        flat = names[np.ptp(data, axis=1) < 1e-9].tolist()
        bad, _ = find_bad_by_ransac(
            data, layout.sfreq, names, places, flat, corr_thresh=self.correlation, random_state=0
        )
        return repair_matrix(layout, layout.rows([*flat, *bad]), self.method, self.step)


class Hear(SignalStep):
    """High-variance electrode artefact removal (Kobler et al. 2019): pops and drifts give way to the neighbours."""

    cleans = True

    step: Literal["hear"] = "hear"
    clean_event: str | None = None  # marks clean signal; unset, the first `clean_seconds` of the subject serve
    clean_seconds: PositiveFloat = 20.0
    levels: tuple[float, ...] | None = None  # each channel's usual RMS, once calibrated

    @property
    def needs_calibration(self) -> bool:
        return self.levels is None

    def caveat(self) -> str:
        seen = f"The step hear took its levels from each subject's first {self.clean_seconds:g} s, test trials or not."
        return seen * (self.needs_calibration and not self.clean_event)

    def calibrate(self, subject: str, recordings: Sequence[Recording]) -> SignalStep:
        layout = recordings[0].layout
        start = recordings[0].signal[:, : layout.samples(self.clean_seconds)].astype(float)
        clean = (during(recordings, self.clean_event, self.step) if self.clean_event else start)[
            placed_rows(layout, self.step)
        ]
        levels = _running_rms(layout.sfreq)(clean).mean(1)
        return self.model_copy(update={"levels": tuple(np.maximum(levels, 1e-12).tolist())})

    def apply(self, recording: Recording) -> Recording:
        return replace(
            recording, signal=self.stream(recording.layout)[0](recording.signal).astype(recording.signal.dtype)
        )

    def stream(self, layout: Layout) -> tuple[Stream, Layout]:
        rows, levels, rms = placed_rows(layout, self.step), np.array(self.levels)[:, None], _running_rms(layout.sfreq)
        neighbours = from_neighbours(layout.take(rows), range(len(rows)))

        def run(chunk: np.ndarray) -> np.ndarray:
            cleaned = chunk.astype(float)
            own = cleaned[rows]
            cleaned[rows] += special.ndtr((rms(own) - 3 * levels) / levels) * (neighbours @ own - own)
            return cleaned

        return run, layout


def _running_rms(sfreq: float) -> Stream:
    decay, state = 0.1 ** (1 / (0.25 * sfreq)), None  # 90% of the weight lies within 0.25 s

    def run(chunk: np.ndarray) -> np.ndarray:
        nonlocal state
        power, state = signal.lfilter(
            [1 - decay], [1, -decay], chunk**2, zi=np.zeros((len(chunk), 1)) if state is None else state
        )
        return np.asarray(np.sqrt(power))

    return run
