"""Changing the rate of a recording, with its targets."""

from dataclasses import replace
from fractions import Fraction
from typing import Literal

import numpy as np
from pydantic import PositiveFloat
from scipy import signal

from eegbench.data.recording import Layout, Recording
from eegbench.errors import UserError
from eegbench.memory import require_memory
from eegbench.preprocess.step import SignalStep, Stream, by_rows


class Resample(SignalStep):
    step: Literal["resample"] = "resample"
    sfreq: PositiveFloat

    def apply(self, recording: Recording) -> Recording:
        layout = recording.layout
        if layout.sfreq == self.sfreq:
            return recording
        ratio = Fraction(self.sfreq / layout.sfreq).limit_denominator(20_000)
        if not ratio:
            raise UserError(
                f"The step resample cannot go from {layout.sfreq:g} down to {self.sfreq:g} Hz. Raise its sfreq."
            )
        require_memory(
            12.0 * recording.signal.size * ratio, f"Resampling {recording.origin}", "Lower the step's sfreq."
        )

        def resample(rows: np.ndarray) -> np.ndarray:
            offset = rows.mean(axis=1, keepdims=True)  # the filter's ripple would turn it into a tone
            return np.asarray(
                offset + signal.resample_poly(rows - offset, *ratio.as_integer_ratio(), 1, padtype="edge")
            )

        resampled = by_rows(recording.signal, resample)
        old, new = np.arange(recording.signal.shape[1]), np.arange(resampled.shape[1]) / float(ratio)
        targets, rejected = recording.targets, recording.rejected
        if targets is not None:
            targets = np.array([np.interp(new, old, target) for target in targets])
        if rejected is not None:
            hits = np.minimum((np.flatnonzero(rejected) * float(ratio)).astype(int), len(new) - 1)
            rejected = np.bincount(hits, minlength=len(new)) > 0
        band = (layout.band[0], min(layout.band[1], self.sfreq / 2))
        layout = layout.model_copy(update={"sfreq": self.sfreq, "band": band})
        return replace(recording, signal=resampled, layout=layout, targets=targets, rejected=rejected)

    def stream(self, layout: Layout) -> tuple[Stream, Layout] | None:
        return ((lambda chunk: chunk), layout) if layout.sfreq == self.sfreq else None
