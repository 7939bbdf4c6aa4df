"""Filters along time."""

from abc import abstractmethod
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveFloat
from scipy import signal

from eegbench.data.recording import Layout, Recording
from eegbench.errors import UserError, unsuited_step
from eegbench.preprocess.decimation import decimation_factor, filter_and_decimate, suits_blocks
from eegbench.preprocess.step import SignalStep, Stream, by_rows


class IirFilter(SignalStep):
    """Runs forwards and backwards, for zero phase, unless `causal`."""

    causal: bool = False

    @abstractmethod
    def design(self, layout: Layout) -> tuple[np.ndarray, Layout]:
        """Second-order sections, and the layout after them. Its rate may be lower by a whole factor."""

    def apply(self, recording: Recording) -> Recording:
        sections, layout = self.design(recording.layout)
        n_times, factor = recording.signal.shape[1], round(recording.layout.sfreq / layout.sfreq)
        padding = min(n_times - 1, recording.layout.samples(3 / max(layout.band[0], 1)))
        kept: slice | np.ndarray = slice(None, None, factor)
        if factor > 1 and recording.is_epoch:  # a trial's start and length may both be rounded up
            kept = np.minimum(np.arange(0, n_times + 1, factor), n_times - 1)

        def filtered(rows: np.ndarray) -> np.ndarray:
            if factor > 1 and not recording.is_epoch and suits_blocks(sections):
                return filter_and_decimate(sections, rows, factor, padding, self.causal)
            whole = running_filter(sections)(rows) if self.causal else _forwards_and_backwards(sections, padding, rows)
            return whole[:, kept]

        recording = replace(recording, signal=by_rows(recording.signal, filtered), layout=layout)
        if factor > 1 and recording.targets is not None:
            recording = replace(recording, targets=recording.targets[:, kept].copy())
        if factor > 1 and recording.rejected is not None:
            recording = replace(
                recording, rejected=np.logical_or.reduceat(recording.rejected, np.arange(n_times)[kept])
            )
        return recording

    def stream(self, layout: Layout) -> tuple[Stream, Layout] | None:
        sections, after = self.design(layout)
        run, factor, n_seen = running_filter(sections), round(layout.sfreq / after.sfreq), 0

        def filtered(chunk: np.ndarray) -> np.ndarray:
            nonlocal n_seen
            first, n_seen = -n_seen % factor, n_seen + chunk.shape[1]
            return run(chunk)[:, first::factor]

        return (filtered, after) if self.causal else None

    def check_frequency(self, frequency: float, layout: Layout) -> None:
        if frequency >= layout.sfreq / 2:
            reason = (
                f"asks for {frequency:g} Hz, but a signal at {layout.sfreq:g} Hz holds only frequencies under "
                f"{layout.sfreq / 2:g} Hz."
            )
            error = unsuited_step(self.step, reason, "Lower it in preprocess.steps.")
            raise error if self.cleans else UserError(str(error))  # a notch can be left out, a band-pass cannot


@lru_cache(maxsize=64)
def _steady_state(sections: bytes) -> np.ndarray:
    return np.asarray(signal.sosfilt_zi(np.frombuffer(sections).reshape(-1, 6)))[:, None, :]


def _forwards_and_backwards(sections: np.ndarray, padding: int, rows: np.ndarray) -> np.ndarray:
    """scipy's sosfiltfilt with even padding, but without solving for the steady state anew for each epoch."""
    padded = np.hstack([rows[:, padding:0:-1], rows, rows[:, -2 : -padding - 2 : -1]])
    forwards = running_filter(sections)(padded)
    return running_filter(sections)(forwards[:, ::-1])[:, ::-1][:, padding : padding + rows.shape[1]]


def running_filter(sections: np.ndarray) -> Stream:
    """A causal filter for chunks, which keeps its state from one to the next."""
    state = None

    def run(chunk: np.ndarray) -> np.ndarray:
        nonlocal state
        if state is None:  # as if the first sample had always been there, so that an offset does not ring
            state = _steady_state(sections.tobytes()) * chunk[None, :, :1]
        filtered, state = signal.sosfilt(sections, chunk, zi=state)
        return np.asarray(filtered)

    return run


class Bandpass(IirFilter):
    """Butterworth. With `low` alone it is a high-pass, with `high` alone a low-pass.

    With `decimate`, a signal above 250 Hz keeps only as many samples as the band needs.
    """

    step: Literal["bandpass", "highpass", "lowpass"] = "bandpass"
    low: PositiveFloat | None = None
    high: PositiveFloat | None = None
    order: Annotated[int, Field(ge=1, le=32)] = 4
    decimate: bool = False

    def design(self, layout: Layout) -> tuple[np.ndarray, Layout]:
        edges = [edge for edge in (self.low, self.high) if edge is not None]
        band = (max(self.low or 0, layout.band[0]), min(self.high or np.inf, layout.band[1]))
        for edge in edges:
            self.check_frequency(edge, layout)
        if not edges or band[0] >= band[1]:
            raise UserError(
                f"The step {self.step} needs low under high, within the signal's {layout.band[0]:g}–"
                f"{layout.band[1]:g} Hz. It has low={self.low}, high={self.high}."
            )
        kind = "bandpass" if len(edges) == 2 else "highpass" if self.low else "lowpass"
        sections = _butterworth(self.order, tuple(edges), kind, layout.sfreq).copy()
        factor = decimation_factor(sections.tobytes(), self.high, layout.sfreq) if self.decimate and self.high else 1
        return sections, layout.model_copy(update={"band": band, "sfreq": layout.sfreq / factor})


@lru_cache(maxsize=64)
def _butterworth(order: int, edges: tuple[float, ...], kind: str, sfreq: float) -> np.ndarray:
    """Designing a filter takes longer than running it over one epoch."""
    return np.asarray(signal.butter(order, np.squeeze(edges), kind, fs=sfreq, output="sos"))


class SmoothTargets(SignalStep):
    """A zero-phase low-pass on continuous targets. Gaps stay gaps."""

    step: Literal["smooth_targets"] = "smooth_targets"
    high: PositiveFloat = 4.0

    def apply(self, recording: Recording) -> Recording:
        if recording.targets is None:
            return recording
        known, samples = np.isfinite(recording.targets), np.arange(recording.targets.shape[1])
        bridged = [
            np.interp(samples, samples[k], row[k]) if k.any() else 0 * samples
            for row, k in zip(recording.targets, known, strict=True)
        ]
        whole = recording.layout.model_copy(update={"band": (0, recording.layout.sfreq / 2)})
        smooth = Bandpass(step="lowpass", high=self.high).apply(
            replace(recording, signal=np.array(bridged, float), layout=whole)
        )
        return replace(recording, targets=np.where(known, smooth.signal, np.nan))

    def stream(self, layout: Layout) -> tuple[Stream, Layout]:
        return (lambda chunk: chunk), layout


class Detrend(SignalStep):
    """Takes a straight line out of each channel of each recording."""

    cleans = True

    step: Literal["detrend"] = "detrend"

    def apply(self, recording: Recording) -> Recording:
        return replace(recording, signal=by_rows(recording.signal, signal.detrend))


class Notch(IirFilter):
    """Remove the mains frequency, and its harmonics unless told otherwise."""

    cleans = True

    step: Literal["notch"] = "notch"
    frequency: Annotated[float, Field(ge=1)] = 50.0
    width: PositiveFloat = 2.0
    harmonics: bool = True

    def design(self, layout: Layout) -> tuple[np.ndarray, Layout]:
        self.check_frequency(self.frequency, layout)
        lines = np.arange(self.frequency, layout.sfreq / 2, self.frequency)[: None if self.harmonics else 1]
        notches = [np.concatenate(signal.iirnotch(line, line / self.width, layout.sfreq)) for line in lines]
        return np.array(notches), layout
