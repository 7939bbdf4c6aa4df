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
from eegbench.preprocess.filters import running_filter
from eegbench.preprocess.step import SignalStep, Stream, by_rows

_PASSED = 0.4  # of the new rate


class Resample(SignalStep):
    """Bring the signal to the rate `sfreq`."""

    step: Literal["resample"] = "resample"
    sfreq: PositiveFloat
    causal: bool = False

    def apply(self, recording: Recording) -> Recording:
        layout = recording.layout
        if layout.sfreq == self.sfreq:
            return recording
        ratio = self._ratio(layout)
        require_memory(
            12.0 * recording.signal.size * ratio, f"Resampling {recording.origin}", "Lower the step's sfreq."
        )

        def resample(rows: np.ndarray) -> np.ndarray:
            if self.causal:
                return self._running(layout)(rows)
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
        return replace(recording, signal=resampled, layout=self._after(layout), targets=targets, rejected=rejected)

    def stream(self, layout: Layout) -> tuple[Stream, Layout] | None:
        if layout.sfreq == self.sfreq:
            return (lambda chunk: chunk), layout
        return (self._running(layout), self._after(layout)) if self.causal else None

    def _ratio(self, layout: Layout) -> Fraction:
        if not (ratio := Fraction(self.sfreq / layout.sfreq).limit_denominator(20_000)):
            raise UserError(
                f"The step resample cannot go from {layout.sfreq:g} down to {self.sfreq:g} Hz. Raise its sfreq."
            )
        return ratio

    def _after(self, layout: Layout) -> Layout:
        band = (layout.band[0], min(layout.band[1], self.sfreq / 2))
        return layout.model_copy(update={"sfreq": self.sfreq, "band": band})

    def _running(self, layout: Layout) -> Stream:
        """A causal low-pass against aliases, then linear interpolation one old sample late."""
        up, down = self._ratio(layout).as_integer_ratio()
        smooth: Stream = np.asarray
        if up < down and layout.band[1] > _PASSED * self.sfreq:
            smooth = running_filter(signal.butter(6, _PASSED * self.sfreq, fs=layout.sfreq, output="sos"))
        last, n_in = None, 0

        def run(chunk: np.ndarray) -> np.ndarray:
            nonlocal last, n_in
            chunk = smooth(chunk)
            known = np.hstack([chunk[:, :1] if last is None else last, chunk])
            numbers = np.arange(-(-n_in * up // down), -(-(n_in + chunk.shape[1]) * up // down))
            whole, rest = np.divmod(numbers * down - n_in * up, up)
            last, n_in = chunk[:, -1:], n_in + chunk.shape[1]
            return np.asarray(known[:, whole] + rest / up * (known[:, whole + 1] - known[:, whole]))

        return run
