"""One subject's EEG as the audit takes it apart: window by window, and whitened band by band."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from eegbench.audit.control import Control
from eegbench.audit.topography import Contrast, WhitenedBand, whitened_bands
from eegbench.data.trials import Trials
from eegbench.decoder.decoder import Decoder
from eegbench.protocol.fit import Part
from eegbench.stats.chance import standardised
from eegbench.training.examples import Examples

_MOST_WINDOWS = 600  # of continuous recordings


@dataclass(frozen=True)
class Scalp:
    """The EEG as the decoder gets it, with the EOG beside it."""

    trials: Trials
    names: list[str]
    probe: np.ndarray  # from the trials' channels to `names`
    owners: np.ndarray  # each window's trial
    y: np.ndarray
    bands: list[WhitenedBand]
    examples: Examples | None = None  # the windows themselves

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
        everything = [Part(subject, tuple(range(len(trials))))]
        windows = Examples(everything, {subject: trials}, {subject: probe}, length, step)
        bands = whitened_bands(windows.batches(), layout.sfreq, layout.band, trials.info.task.continuous)
        return cls(trials, [*model.take(seen).names, *unseen], probe, windows.piece, windows.y, bands, windows)

    @cached_property
    def inverse(self) -> np.ndarray:
        """From `names` back to the trials' channels."""
        return np.linalg.pinv(self.probe, rcond=1e-4)

    def windows_of(self, trials: Sequence[int]) -> np.ndarray:
        return np.flatnonzero(np.isin(self.owners, trials))

    def design(self, windows: np.ndarray) -> np.ndarray:
        """(windows, outputs): the classes or targets as centred columns of length one. A constant one is zero."""
        y = self.y[windows] if self.y.ndim == 2 else np.eye(len(self.trials.info.task.outputs))[self.y[windows]]
        return np.asarray(standardised(y) / np.sqrt(len(y)) if len(y) else y)

    def contrasts(self, trials: Sequence[int]) -> list[Contrast]:
        """For each band, from these trials."""
        windows = self.windows_of(trials)
        return [band.contrast(windows, self.design(windows)) for band in self.bands]

    def filtered(self, windows: np.ndarray, filters: np.ndarray) -> np.ndarray:
        """(filters, windows, times): the windows through spatial filters on `names`."""
        assert self.examples is not None
        chunks = np.array_split(windows, -(-len(windows) // 64))
        return np.concatenate([filters.astype(np.float32) @ self.examples.batch(chunk) for chunk in chunks]).swapaxes(
            0, 1
        )

    def save_contrasts(self, trials: Sequence[int], folder: Path) -> None:
        np.savez(folder / "contrasts.npz", *(array for contrast in self.contrasts(trials) for array in contrast))


def pooled_contrasts(entries: Sequence[Path]) -> list[Contrast]:
    """Those that several subjects have saved, scaled so that their noise is that of one subject."""
    totals: dict[str, np.ndarray] = {}
    for entry in entries:
        with np.load(entry / "contrasts.npz") as arrays:
            for name, array in arrays.items():
                totals[name] = totals.get(name, 0) + array / np.sqrt(len(entries))
    in_order = list(totals.values())
    return [Contrast(*pair) for pair in zip(in_order[::2], in_order[1::2], strict=True)]
