"""The LCMV beamformer."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from eegbench.data import head
from eegbench.data.channels import as_position
from eegbench.data.recording import Channel, Layout
from eegbench.errors import UserError
from eegbench.preprocess.cleaning.base import placed_rows
from eegbench.preprocess.sources import anatomy
from eegbench.preprocess.sources.heads import load_head
from eegbench.preprocess.step import LearnedStep
from eegbench.settings import digest


class Lcmv(LearnedStep):
    """One filter per source for all classes, with unit noise gain and the orientation of most power."""

    per_subject = True

    step: Literal["lcmv"] = "lcmv"
    head: str = "sphere"
    region: Literal["motor", "all"] = "motor"  # stands when `areas` is unset
    areas: tuple[PositiveInt, ...] = ()
    atlas: Path | None = None
    n_sources: PositiveInt = 210
    regularisation: PositiveFloat = 0.05

    def files(self) -> list[Path]:
        paths = [Path(self.head).expanduser(), *(anatomy.atlas_files(self.atlas.expanduser()) if self.atlas else ())]
        return [path for path in paths if path.is_file()]

    def caveat(self) -> str:
        rough = []
        if self.head == "sphere":
            rough.append("a spherical head")
        if self.region == "motor" and not self.areas:
            rough.append("a box for the motor areas")
        return f"Sources are approximate: they rest on {' and '.join(rough)}." if rough else ""

    def _sources(self, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        stamp = digest([(path, path.stat().st_mtime_ns) for path in self.files()])
        return _sources(self, layout.take(placed_rows(layout, self.step)).channels, stamp)

    def layout_after(self, layout: Layout) -> Layout:
        places, _ = self._sources(layout)
        channels = tuple(
            Channel(name=f"src{n + 1}", kind="source", position=as_position(place)) for n, place in enumerate(places)
        )
        return layout.model_copy(update={"channels": channels})

    def learn(self, trials: Sequence[np.ndarray], layout: Layout) -> np.ndarray:
        rows, (places, fields) = layout.rows_of_kind("eeg"), self._sources(layout)
        average = np.eye(len(rows)) - 1 / len(rows)
        covariance = average @ (sum(np.cov(trial[rows]) for trial in trials) / len(trials)) @ average
        matrix = np.zeros((len(places), len(layout.channels)))
        matrix[:, rows] = beamformer(covariance, fields, self.regularisation, head.radial(places))
        return matrix


def beamformer(covariance: np.ndarray, fields: np.ndarray, regularisation: float, outward: np.ndarray) -> np.ndarray:
    """(sources, channels). It works within the data's own rank, which a reference or ICA has lowered."""
    powers, axes = np.linalg.eigh(covariance)
    kept = powers > 1e-9 * powers[-1]
    inverse = 1 / (powers[kept] + regularisation * powers.mean())
    leads = np.einsum("ck,cso->sko", axes[:, kept], fields)
    filters = inverse[:, None] * leads
    orientation = np.ones((len(leads), 1))
    if leads.shape[2] > 1:
        gains, directions = np.linalg.eig(np.linalg.pinv(filters.mT @ filters) @ (leads.mT @ filters))
        orientation = np.take_along_axis(directions.real, gains.real.argmax(1)[:, None, None], 2)[..., 0]
        orientation *= np.where((orientation * outward).sum(1, keepdims=True) < 0, -1, 1)
    weights = np.einsum("sko,so->sk", filters, orientation) @ axes[:, kept].T
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True))


@lru_cache(4)
def _sources(step: Lcmv, channels: tuple[Channel, ...], _stamp: str) -> tuple[np.ndarray, np.ndarray]:
    """Places and fields, from left to right, so that neighbouring rows are near each other."""
    if step.areas and step.atlas is None:
        raise UserError("The step lcmv needs an atlas for its areas: an fsaverage .annot file, or a Brodmann volume.")
    model = load_head(step.head, channels)
    mni = anatomy.to_mni(model.places)
    inside = anatomy.in_motor_strip(mni) | (step.region == "all")
    if step.areas and step.atlas:
        inside = anatomy.in_areas(mni, step.areas, step.atlas.expanduser())
    if not inside.any():
        raise UserError("The step lcmv finds no source of the head model in its region. Set region: all.")
    chosen = np.flatnonzero(inside)[_spread(mni[inside], step.n_sources)]
    chosen = chosen[np.argsort(np.arctan2(mni[chosen, 0], mni[chosen, 2] + 20), kind="stable")]
    return model.places[chosen], model.fields(chosen)


def _spread(places: np.ndarray, count: int) -> list[int]:
    """Each next place is the farthest from those before."""
    chosen, distance = [0], np.full(len(places), np.inf)
    while len(chosen) < min(count, len(places)):
        distance = np.minimum(distance, np.linalg.norm(places - places[chosen[-1]], axis=1))
        chosen.append(int(distance.argmax()))
    return chosen
