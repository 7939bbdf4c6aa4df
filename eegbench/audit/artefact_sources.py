"""The part of one subject's signal that belongs to each artefact: what it says of the labels, and how to remove it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg

from eegbench.audit.control import Control
from eegbench.audit.couplings import Jumps
from eegbench.audit.origins import Origins, Source
from eegbench.audit.scalp import Scalp, pooled_contrasts
from eegbench.audit.scalp_fields import Origin
from eegbench.audit.topography import Band, leading_components, subspace_at
from eegbench.protocol.blocks import Blocks
from eegbench.stats.chance import scores_of_votes, shifted_correlations, widened

BRAIN = "brain"  # among the controls' readers, those of the components that a brain could make
RELATIVE = "brain, relative"  # and of the same components, against the power of the whole cap
_IMPLAUSIBLE = (Origin.ELECTRODE, Origin.UNEVEN, Origin.COMMON, Origin.DISTANT, Origin.BROAD, Origin.SPIKES)


class Artefacts:
    """Learns fold by fold, and keeps what each reader made of the test trials.

    `jumps` are the trials' jumps at the cue, and `couplings` the patterns in which motion and EMG reach the electrodes.
    """

    def __init__(
        self,
        scalp: Scalp,
        controls: Sequence[Control],
        lenders: Sequence[Path],
        jumps: np.ndarray | None = None,
        couplings: np.ndarray | None = None,
    ) -> None:
        self._scalp, self._controls = scalp, {control.name: control for control in controls}
        self._jumps, self._couplings = jumps, couplings
        self._borrowed = {"pooled": pooled_contrasts(lenders)} if lenders else {}
        self._readings: dict[tuple[str, str], list[tuple[np.ndarray, np.ndarray]]] = {}
        self.origins = Origins(scalp, controls)

    def _owner(self, source: Source) -> str:
        """The control that answers for a component, or `BRAIN`."""
        if source.control:
            return source.control
        if source.origin == Origin.LINE:
            return "line" if "line" in self._controls else "source"
        if source.origin == Origin.EYES:
            return "eyes" if "eyes" in self._controls else "source"
        return "source" if source.origin in _IMPLAUSIBLE else BRAIN

    def _unless_instant(self, source: Source, jumps: Jumps) -> Source:
        pattern = np.linalg.solve(self._scalp.bands[source.band].whitener, source.component.direction)
        return source._replace(control="crosstalk") if source.origin != Origin.LINE and jumps.shows(pattern) else source

    def learn(self, training: Sequence[int], tested: Sequence[int]) -> dict[str, dict[Band, np.ndarray]]:
        """For each control and band, the matrix that keeps the artefact's part of the trials' channels.

        A band in which the artefact has no part is left out.
        """
        scalp, windows = self._scalp, self._scalp.windows_of(tested)
        scopes = {"own": scalp.contrasts(training)} | self._borrowed
        sources = self.origins.find(training, scopes)
        readings: dict[tuple[str, str], np.ndarray] = {}
        patterns = {"motion": scalp.probe @ self._couplings} if self._couplings is not None else {}
        if self._jumps is not None:
            jumps = Jumps(self._jumps, scalp, training)
            patterns["crosstalk"], readings["crosstalk", "jump at the cue"] = jumps.patterns(), jumps.read(windows)
            sources = [self._unless_instant(source, jumps) for source in sources]
        self.origins.note(sources, [self._owner(source) for source in sources], tested)
        projectors: dict[str, dict[Band, np.ndarray]] = {name: {} for name in self._controls}
        for number, band in enumerate(scalp.bands):
            leading = leading_components([contrasts[number] for contrasts in scopes.values()])
            in_band = [source for source in sources if source.band == number]
            for name, subspace in self._subspaces(number, leading, in_band, patterns).items():
                if name in self._controls and subspace.size:
                    projectors[name][band.band] = scalp.inverse @ band.projector(subspace) @ scalp.probe
                for scope, contrasts in scopes.items() if name != "crosstalk" else ():
                    power, slow = band.read(windows, contrasts[number], subspace, relative=name == RELATIVE)
                    readings[name, f"power, {scope}"] = readings.get((name, f"power, {scope}"), 0) + power
                    if band.slow.size and (name not in self._controls or self._controls[name].reads_slow_waves):
                        readings[name, f"slow waves, {scope}"] = slow
        for key, values in readings.items() if len(windows) else ():
            self._readings.setdefault(key, []).append((windows, values))
        return projectors

    def _subspaces(
        self, number: int, leading: np.ndarray, sources: Sequence[Source], patterns: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Orthonormal columns in one whitened band, for each control and for the brain."""
        scalp, band = self._scalp, self._scalp.bands[number]

        def basis_of(chosen: Sequence[Source]) -> np.ndarray:
            return _basis(np.array([source.component.direction for source in chosen]).reshape(-1, len(scalp.names)).T)

        def of_sources(owner: str) -> np.ndarray:
            return basis_of([source for source in sources if self._owner(source) == owner])

        subspaces = {}
        for name, control in self._controls.items():
            if name in patterns:
                subspaces[name] = _basis(np.hstack([band.whitener @ patterns[name], of_sources(name)]))
            elif control.stand_in or name in ("source", "line"):
                subspaces[name] = of_sources(name)
            elif control.site and band.band[1] > control.lowest:
                subspaces[name] = subspace_at(np.isin(scalp.names, control.site), leading)
                if name == "eyes":
                    further_back = basis_of([source for source in sources if source.is_far_from_the_eyes])
                    subspaces[name] = _without(_basis(np.hstack([subspaces[name], of_sources(name)])), further_back)
        if "source" in self._controls:
            subspaces[BRAIN] = subspaces[RELATIVE] = of_sources(BRAIN)
        return subspaces

    def scores(self, balanced: bool, inflation: float, n_permutations: int, rng: np.random.Generator) -> pd.DataFrame:
        """Each reader's score over all folds, with the real labels and with permuted ones."""
        scalp, tables = self._scalp, []
        if not self._readings:
            return pd.DataFrame()
        windows_by_fold = [windows for windows, _ in next(iter(self._readings.values()))]
        tested = np.unique(np.concatenate(windows_by_fold))
        if scalp.y.ndim == 2:  # as for the decoder, each fold's targets are shifted on their own
            shifts = [np.append(0, rng.integers(len(windows), size=n_permutations)) for windows in windows_by_fold]
            inflation *= sum(map(len, windows_by_fold)) / len(tested)
        else:
            orders = Blocks.of(scalp.trials).take(tested).orders(n_permutations, rng)
        for (control, reader), folds in self._readings.items():
            if scalp.y.ndim == 2:
                by_fold = [shifted_correlations(scalp.y[windows], values).mean(1) for windows, values in folds]
                scores = np.mean([r[shift] for r, shift in zip(by_fold, shifts, strict=True)], axis=0)
            else:
                totals = np.zeros((len(tested), folds[0][1].shape[1]))
                for windows, values in folds:
                    totals[np.searchsorted(tested, windows)] += values
                scores = scores_of_votes(_votes(totals), scalp.y[tested][orders], balanced)
            scores[1:] = widened(scores[1:], inflation)
            columns = {"control": control, "reader": reader, "permutation": range(len(scores)), "value": scores}
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables).assign(subject=scalp.trials.info.subject, fold=0, weight=1.0)


def _basis(columns: np.ndarray) -> np.ndarray:
    if not columns.size:
        return columns
    # A direction that two scopes have found nearly alike counts once.
    return np.asarray(linalg.orth(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-30), rcond=0.2))


def _without(subspace: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Both are orthonormal. Directions that lie mostly in the other are dropped, and the rest turned away from it."""
    if not subspace.size or not other.size:
        return subspace
    directions, sizes, _ = np.linalg.svd(subspace - other @ (other.T @ subspace), full_matrices=False)
    return np.asarray(directions[:, sizes**2 > 1 / 2])


def _votes(totals: np.ndarray) -> np.ndarray:
    """One vote for the likeliest class. A reader that had nothing to read shares its vote among all."""
    votes = np.eye(totals.shape[1])[totals.argmax(1)]
    return np.where(totals.any(1, keepdims=True), votes, 1 / totals.shape[1])
