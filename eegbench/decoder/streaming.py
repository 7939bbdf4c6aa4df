"""A decoder on a signal that arrives in chunks."""

import warnings
from bisect import insort
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from eegbench.data.profiles import typical_size
from eegbench.data.tasks import ClassTask
from eegbench.data.trials import Profile
from eegbench.decoder.comparing import size_difference, size_ratio
from eegbench.decoder.decoder import Decoder
from eegbench.decoder.learning import NO_LABEL, Learner, learner_of
from eegbench.decoder.recordings import STRIDE_FOR_CLASSES, selected, selection, stored_pipeline
from eegbench.errors import UserError, listing
from eegbench.models.confidence import with_gain
from eegbench.models.dense_windows import is_cheaper_along, run_along
from eegbench.models.estimator import Estimator
from eegbench.training.inference import run_model
from eegbench.training.sampling import window_starts

_WINDOWS_AT_ONCE = 64
_LATEST_CUE = 10.0  # seconds after the end of its trial
_OTHER_SIZE = 100.0  # times; a single second may be far quieter or louder than a whole file
# What EEG is held against where a decoder does not know its training files: 0.1 to 10,000 µV then pass.
_ANY_EEG = (Profile(size=10.0), Profile(size=100.0))


class Outputs(NamedTuple):
    """What a stream gives for a chunk."""

    times: np.ndarray  # of each window's last sample, in seconds from the first that was pushed
    values: np.ndarray  # (windows, outputs): probabilities, or targets in their own units


class _SizeWatch:
    """Warns once if the size of the signal suggests another unit than µV."""

    def __init__(self, decoder: Decoder) -> None:
        layout = decoder.info.recorded
        self._rows, self._known = layout.brain, decoder.info.trained_on
        self._expected = self._known or (_ANY_EEG if layout.rows_of_kind("eeg", "ecog") else ())
        window = decoder.info.shape.n_times / decoder.info.shape.sfreq
        self._length = max(8, layout.samples(min(1.0, window)))
        self._waiting = np.empty((len(self._rows), 0))
        self._is_settled = not self._expected

    def see(self, chunk: np.ndarray) -> None:
        """The first stretch that is not flat decides. A later jump in size is an artefact, and not a unit."""
        if self._is_settled:
            return
        self._waiting = np.hstack([self._waiting, chunk[self._rows]])
        if not (n_windows := self._waiting.shape[1] // self._length):
            return
        whole, self._waiting = np.split(self._waiting, [n_windows * self._length], axis=1)
        size = typical_size(whole.reshape(len(whole), n_windows, -1).swapaxes(0, 1))
        self._is_settled = bool(size)
        if ratio := size_ratio(size, self._expected, _OTHER_SIZE):
            finding = size_difference(ratio) if self._known else f"of a typical size of {size:.2g}, unlike EEG in µV"
            warnings.warn(f"The stream's signal is {finding}. Push µV: volts times 1e6.", stacklevel=4)


class _Buffer:
    """The latest signal, after the decoder's causal steps and its mix."""

    def __init__(self, decoder: Decoder, channels: Sequence[str] | None) -> None:
        self._names = list(channels or decoder.channels)
        self._rows = selection(decoder, self._names, "The stream")
        steps, pipeline = stored_pipeline(decoder)
        self._on_windows, self._steps, layout = pipeline.on_trials, [], decoder.info.recorded
        for step in steps:
            causal = step.stream(layout)
            if causal is None:
                raise UserError(
                    f"This decoder cannot stream: its step {step.step} needs future samples. "
                    "Train it again with preprocess.causal=true."
                )
            self._steps.append(causal[0])
            layout = causal[1]
        self._mix, self._tmin, self._sfreq = decoder.mix.astype(np.float32), decoder.info.task.tmin, layout.sfreq
        self._kept = np.empty((len(self._mix), 0), np.float32)
        self._watch, self.n_seen = _SizeWatch(decoder), 0

    @property
    def oldest(self) -> int:
        return self.n_seen - self._kept.shape[1]

    def take(self, chunk: np.ndarray) -> None:
        chunk = np.asarray(chunk, float)
        if chunk.ndim != 2 or len(chunk) != len(self._names):
            raise UserError(f"A chunk must be ({len(self._names)} channels, samples), and this one is {chunk.shape}.")
        chunk = selected(chunk, self._rows)
        if not np.isfinite(chunk).all():
            raise UserError("The chunk holds NaN or infinite values. It was not taken, and the stream can go on.")
        self._watch.see(chunk)
        for step in self._steps:
            chunk = step(chunk) if chunk.shape[1] else chunk
        if chunk.shape[1]:
            self._kept = np.hstack([self._kept, self._mix @ chunk.astype(np.float32)])
            self.n_seen += chunk.shape[1]

    def window(self, stop: int, length: int) -> np.ndarray:
        window = self._kept[:, stop - length - self.oldest : stop - self.oldest]
        for step in self._on_windows:
            window = step.apply(window, self._tmin + np.arange(length) / self._sfreq)
        return window

    def keep_last(self, n_samples: int) -> None:
        self._kept = self._kept[:, -n_samples:]


class Stream:
    """Gives what `Decoder.predict(recording, stride=...)` gives, however the signal is cut into chunks."""

    def __init__(self, decoder: Decoder, channels: Sequence[str] | None = None, stride: float | None = None) -> None:
        self._decoder, info = decoder, decoder.info
        self._channels, self._follower = channels, decoder.follower()
        self._sfreq, self._length = info.shape.sfreq, info.shape.n_times
        usual = (
            info.sampling.step(self._sfreq, True, True) / self._sfreq if info.task.continuous else STRIDE_FOR_CLASSES
        )
        self._step = max(1, round((stride or usual) * self._sfreq))
        self._runs_along = not self._follower and is_cheaper_along(decoder.model, self._length, self._step)
        self._runs_along &= not stored_pipeline(decoder)[1].on_trials  # those change each window on its own
        self._expects_labels = False  # if so, the features that labels are learned on follow the signal from the start
        Stream.restart(self)

    @property
    def stride(self) -> float:
        """Seconds between outputs, in whole samples."""
        return self._step / self._sfreq

    def restart(self) -> None:
        """Go on after a break in the signal. Filters and times start anew; what the decoder has adapted to is kept."""
        self._buffer, self._next_stop = _Buffer(self._decoder, self._channels), self._length
        model = self._decoder.model
        self._track = model.tracker(self._step / self._sfreq) if isinstance(model, Estimator) else None

    def use_learning_of(self, cued: "CuedStream") -> None:
        """From now on, each output rests on the labels that the other stream has learned by the time of the `push`."""
        learner_of(self._follower).use_correction_of(learner_of(cued._follower))
        self._expects_labels = True

    def push(self, chunk: np.ndarray) -> Outputs:
        """`chunk` is (channels, samples) in µV at `Decoder.sfreq`. Gives the windows that it completes, if any."""
        self._buffer.take(chunk)
        stops = np.arange(self._next_stop, self._buffer.n_seen + 1, self._step)
        size = _WINDOWS_AT_ONCE * (self._length // (2 * self._step) if self._runs_along else 1)
        values = [self._decode(stops[first : first + size]) for first in range(0, len(stops), size)]
        self._next_stop += self._step * len(stops)
        self._buffer.keep_last(self._length)
        return self._outputs(stops, values)

    def _outputs(self, stops: np.ndarray, values: Sequence[np.ndarray]) -> Outputs:
        return Outputs((stops - 1) / self._sfreq, np.vstack([np.empty((0, len(self._decoder.outputs))), *values]))

    def _decode(self, stops: np.ndarray) -> np.ndarray:
        if self._runs_along and len(stops) > 1:
            start = stops[0] - self._length
            signal = np.ascontiguousarray(self._buffer.window(stops[-1], stops[-1] - start))
            return self._values(run_along(self._decoder.model, signal, stops - start, self._length))
        windows = np.array([self._buffer.window(stop, self._length) for stop in stops], np.float32)
        worth = min(1, self._step / self._length)
        if isinstance(self._follower, Learner) and (self._follower.has_learned or self._expects_labels):
            return np.array([self._follower.decide(window[None], worth) for window in windows])
        return self._values(self._run(windows, worth))

    def _run(self, windows: np.ndarray, worth: float) -> np.ndarray:
        return self._follower(windows, worth) if self._follower else run_model(self._decoder.model, windows)

    def _values(self, outputs: np.ndarray) -> np.ndarray:
        decoder = self._decoder
        if decoder.scale is None:
            return np.asarray(softmax(decoder.gain * outputs.astype(float), axis=1))
        return decoder.scale.undo(self._track(outputs) if self._track else outputs)


class CuedStream(Stream):
    """Decodes only the trials that `cue` announces, and so gives what the run gave for its test trials."""

    def __init__(self, decoder: Decoder, channels: Sequence[str] | None = None) -> None:
        task = decoder.info.task
        if not isinstance(task, ClassTask):
            raise UserError("Continuous targets have no cues. Use stream.")
        super().__init__(decoder, channels)
        self._layout = decoder.info.layout
        self._n_trial, self._waiting = self._layout.samples(task.tmax - task.tmin), list[tuple[int, int]]()

    def cue(self, time: float, label: str | None = None) -> None:
        """A trial's event, in seconds from the first sample that was pushed.

        With `label`, the name of its class, a decoder that learns labels does so once it has decided the trial.
        """
        number = NO_LABEL if label is None else self._class_number(label)
        start = self._layout.samples(time + self._decoder.info.task.tmin)
        if start < self._buffer.oldest:
            raise UserError(f"The trial of the cue at {time:g} s starts before the signal that the stream holds.")
        insort(self._waiting, (start + self._n_trial, number))

    def restart(self) -> None:
        """Go on after a break in the signal, without the trials that are not complete."""
        super().restart()
        self._waiting.clear()

    def learn(self, label: str) -> None:
        """The name of the class of the last trial that `push` gave. Only later trials' outputs depend on it."""
        self._learner.learn(self._class_number(label))

    def adapted(self) -> Decoder:
        """The decoder with all that it has learned so far. It can be saved, and goes on where this stream stands."""
        return self._decoder.taught_by(self._learner)

    @property
    def _learner(self) -> Learner:
        return learner_of(self._follower)

    def _class_number(self, label: str) -> int:
        learner_of(self._follower)
        if label not in self._decoder.outputs:
            raise UserError(f"The decoder has no class {label!r}. It has: {listing(self._decoder.outputs)}.")
        return self._decoder.outputs.index(label)

    def push(self, chunk: np.ndarray) -> Outputs:
        """Gives the trials that the chunk completes, if any."""
        self._buffer.take(chunk)
        stops, values = [], []
        while self._waiting and self._waiting[0][0] <= self._buffer.n_seen:
            stop, label = self._waiting.pop(0)
            stops.append(stop)
            values.append(self._decode_trial(stop))
            if label != NO_LABEL:
                self._learner.learn(label)
        self._buffer.keep_last(self._n_trial + self._layout.samples(_LATEST_CUE))
        return self._outputs(np.array(stops), values)

    def _decode_trial(self, stop: int) -> np.ndarray:
        trial, step = (
            self._buffer.window(stop, self._n_trial),
            self._decoder.info.sampling.step(self._sfreq, True, False),
        )
        starts = window_starts(self._n_trial, (0, 1), self._length, step)
        crops = np.array([trial[:, start : start + self._length] for start in starts], np.float32)
        if isinstance(self._follower, Learner):
            return self._follower.decide(crops)
        probabilities = softmax(self._run(crops, 1 / len(crops)).astype(float), axis=1)
        return with_gain(probabilities.mean(0), self._decoder.gain)
