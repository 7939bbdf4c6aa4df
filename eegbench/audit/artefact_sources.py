"""The sources at the eyes and at the rim of one subject's cap: what they say of the labels, and how to remove them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from eegbench.audit.control_plan import Control
from eegbench.audit.topography import Band, Contrast, WhitenedBand, leading_components, subspace_at, whitened_bands
from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.protocol.blocks import Blocks
from eegbench.protocol.fit import Part
from eegbench.stats.chance import scores_of_votes, shifted_correlations, standardised, widened
from eegbench.training.examples import Examples

_MOST_WINDOWS = 600  # of continuous recordings


@dataclass(frozen=True)
class Scalp:
    """One subject's EEG as the decoder gets it, with the EOG beside it, whitened band by band."""

    trials: Trials
    names: list[str]
    probe: np.ndarray  # from the trials' channels to `names`
    owners: np.ndarray  # each window's trial
    y: np.ndarray
    bands: list[WhitenedBand]

    @classmethod
    def of(cls, trials: Trials, decoder: Decoder, controls: Sequence[Control]) -> Self:
        layout, model, subject = trials.info.layout, decoder.info.layout, trials.info.subject
        seen = model.rows_of_kind("eeg")
        # A model on sources has no electrodes, so then those that the sources come from stand in.
        unseen = [] if seen else layout.take(layout.rows_of_kind("eeg")).names
        unseen = list(dict.fromkeys([*unseen, *(name for control in controls for name in control.unseen)]))
        probe = np.vstack([decoder.mix[seen], np.eye(len(layout.channels))[layout.rows(unseen)]])
        probe /= np.maximum(np.linalg.norm(probe, axis=1, keepdims=True), 1e-30)  # undoes the step scale
        length, step = int(trials.lengths[0]), 10**9
        if trials.info.task.continuous:
            length, step = decoder.info.shape.n_times, -(-int(trials.lengths.sum()) // _MOST_WINDOWS)
        windows = Examples(
            [Part(subject, tuple(range(len(trials))))], {subject: trials}, {subject: probe}, length, step
        )
        bands = whitened_bands(windows.batches(), layout.sfreq, layout.band)
        return cls(trials, [*model.take(seen).names, *unseen], probe, windows.piece, windows.y, bands)

    def windows_of(self, trials: Sequence[int]) -> np.ndarray:
        return np.flatnonzero(np.isin(self.owners, trials))

    def contrasts(self, trials: Sequence[int]) -> list[Contrast]:
        """For each band, from these trials. A class that they lack has a contrast of zero."""
        windows = self.windows_of(trials)
        y = self.y[windows] if self.y.ndim == 2 else np.eye(len(self.trials.info.task.outputs))[self.y[windows]]
        design = standardised(y) / np.sqrt(len(y)) if len(y) else y
        return [band.contrast(windows, design) for band in self.bands]

    def save_contrasts(self, trials: Sequence[int], folder: Path) -> None:
        np.savez(folder / "contrasts.npz", *(array for contrast in self.contrasts(trials) for array in contrast))


def _pooled_contrasts(entries: Sequence[Path]) -> list[Contrast]:
    """Scaled so that their noise is that of one subject."""
    totals: dict[str, np.ndarray] = {}
    for entry in entries:
        with np.load(entry / "contrasts.npz") as arrays:
            for name, array in arrays.items():
                totals[name] = totals.get(name, 0) + array / np.sqrt(len(entries))
    in_order = list(totals.values())
    return [Contrast(*pair) for pair in zip(in_order[::2], in_order[1::2], strict=True)]


class Artefacts:
    """Learns fold by fold, and keeps what each reader made of the test trials."""

    def __init__(self, scalp: Scalp, controls: Sequence[Control], lenders: Sequence[Path]) -> None:
        self._scalp, self._controls = scalp, controls
        self._borrowed = {"pooled": _pooled_contrasts(lenders)} if lenders else {}
        self._inverse = np.linalg.pinv(scalp.probe, rcond=1e-4)
        self._readings: dict[tuple[str, str], list[tuple[np.ndarray, np.ndarray]]] = {}

    def learn(self, training: Sequence[int], tested: Sequence[int]) -> dict[str, dict[Band, np.ndarray]]:
        """For each control and band, the matrix that keeps the artefact's part of the trials' channels."""
        scalp, windows = self._scalp, self._scalp.windows_of(tested)
        scopes = {"own": scalp.contrasts(training)} | self._borrowed
        projectors: dict[str, dict[Band, np.ndarray]] = {control.name: {} for control in self._controls}
        readings: dict[tuple[str, str], np.ndarray] = {}
        for number, band in enumerate(scalp.bands):
            components = leading_components([contrasts[number] for contrasts in scopes.values()])
            for control in (control for control in self._controls if control.site and band.band[1] > control.lowest):
                subspace = subspace_at(np.isin(scalp.names, control.site), components)
                projectors[control.name][band.band] = self._inverse @ band.projector(subspace) @ scalp.probe
                for scope, contrasts in scopes.items():
                    power, slow = band.read(windows, contrasts[number], subspace)
                    key = control.name, f"power, {scope}"
                    readings[key] = readings.get(key, 0) + power
                    if band.slow.size and control.reads_slow_waves:
                        readings[control.name, f"slow waves, {scope}"] = slow
        for key, values in readings.items() if len(windows) else ():
            self._readings.setdefault(key, []).append((windows, values))
        return projectors

    def scores(self, balanced: bool, inflation: float, n_permutations: int, rng: np.random.Generator) -> pd.DataFrame:
        """Each reader's score over all folds, with the real labels and with permuted ones."""
        scalp, tables = self._scalp, []
        if not self._readings:
            return pd.DataFrame()
        tested = np.unique(np.concatenate([windows for windows, _ in next(iter(self._readings.values()))]))
        if scalp.y.ndim == 2:
            moves = np.concatenate([[0], rng.integers(len(tested), size=n_permutations)])
        else:
            moves = Blocks.of(scalp.trials).take(tested).orders(n_permutations, rng)
        for (control, reader), folds in self._readings.items():
            totals = np.zeros((len(tested), folds[0][1].shape[1]))
            for windows, values in folds:
                totals[np.searchsorted(tested, windows)] += values
            if scalp.y.ndim == 2:
                scores = shifted_correlations(scalp.y[tested], totals).mean(1)[moves]
            else:
                scores = scores_of_votes(np.eye(totals.shape[1])[totals.argmax(1)], scalp.y[tested][moves], balanced)
            scores[1:] = widened(scores[1:], inflation)
            columns = {"control": control, "reader": reader, "permutation": range(len(scores)), "value": scores}
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables).assign(subject=scalp.trials.info.subject, fold=0, weight=1.0)
