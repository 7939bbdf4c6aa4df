"""A decoder on a signal that arrives in chunks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from eegbench.decoder.decoder import Decoder
from eegbench.decoder.recordings import STRIDE_FOR_CLASSES, selected, selection, stored_pipeline
from eegbench.errors import UserError
from eegbench.models.estimator import Estimator
from eegbench.training.inference import run_model

_WINDOWS_AT_ONCE = 64


class Outputs(NamedTuple):
    times: np.ndarray  # of each window's last sample, in seconds from the first that was pushed
    values: np.ndarray  # (windows, outputs): probabilities, or targets in their own units


class Stream:
    """Gives what `Decoder.predict(recording, stride=...)` gives, however the signal is cut into chunks."""

    def __init__(self, decoder: Decoder, channels: Sequence[str] | None = None, stride: float | None = None) -> None:
        self._decoder, info = decoder, decoder.info
        self._names = list(channels or decoder.channels)
        self._rows = selection(decoder, self._names, "The stream")
        steps, pipeline = stored_pipeline(decoder)
        self._on_windows, self._steps, layout = pipeline.on_trials, [], info.recorded
        for step in steps:
            if (causal := step.stream(layout)) is None:
                raise UserError(
                    f"This decoder cannot stream: its step {step.step} needs future samples. "
                    "Train it with causal steps, such as preprocess=smr_causal."
                )
            self._steps.append(causal[0])
            layout = causal[1]
        self._sfreq, self._length = info.shape.sfreq, info.shape.n_times
        usual = (
            info.sampling.step(self._sfreq, True, True) / self._sfreq if info.task.continuous else STRIDE_FOR_CLASSES
        )
        self._step = max(1, round((stride or usual) * self._sfreq))
        model = decoder.model
        self._track = model.tracker(self._step / self._sfreq) if isinstance(model, Estimator) else None
        self._mix = decoder.mix.astype(np.float32)
        self._kept = np.empty((len(self._mix), 0), np.float32)
        self._n_seen, self._next_stop = 0, self._length

    def push(self, chunk: np.ndarray) -> Outputs:
        """`chunk` is (channels, samples) in µV at `Decoder.sfreq`. Gives the windows that it completes, if any."""
        chunk = np.asarray(chunk, float)
        if chunk.ndim != 2 or len(chunk) != len(self._names):
            raise UserError(f"A chunk must be ({len(self._names)} channels, samples), and this one is {chunk.shape}.")
        chunk = selected(chunk, self._rows)
        if not np.isfinite(chunk).all():
            raise UserError("The chunk holds NaN or infinite values. It was not taken, and the stream can go on.")
        if chunk.shape[1]:
            for step in self._steps:
                chunk = step(chunk)
            self._kept = np.hstack([self._kept, self._mix @ chunk.astype(np.float32)])
            self._n_seen += chunk.shape[1]
        stops = np.arange(self._next_stop, self._n_seen + 1, self._step)
        values = [
            self._decode(stops[first : first + _WINDOWS_AT_ONCE]) for first in range(0, len(stops), _WINDOWS_AT_ONCE)
        ]
        self._next_stop += self._step * len(stops)
        self._kept = self._kept[:, -self._length :]
        return Outputs((stops - 1) / self._sfreq, np.vstack([np.empty((0, len(self._decoder.outputs))), *values]))

    def _decode(self, stops: np.ndarray) -> np.ndarray:
        decoder, ends = self._decoder, stops - self._n_seen + self._kept.shape[1]
        windows = [self._kept[:, end - self._length : end] for end in ends]
        for step in self._on_windows:
            times = decoder.info.task.tmin + np.arange(self._length) / self._sfreq
            windows = [step.apply(window, times) for window in windows]
        outputs = run_model(decoder.model, np.array(windows, np.float32))
        if decoder.scale is None:
            return np.asarray(softmax(outputs.astype(float), axis=1))
        return decoder.scale.undo(self._track(outputs) if self._track else outputs)
