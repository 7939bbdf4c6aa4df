"""Decisions from a signal that arrives in chunks, by the rule that the decoder holds."""

from bisect import insort
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eegbench.data.idle_class import idle_by_name
from eegbench.data.rest import Rest
from eegbench.data.tasks import ClassTask
from eegbench.decoder.decoder import Decoder, DecoderInfo
from eegbench.decoder.rule import Rule
from eegbench.decoder.streaming import CuedStream, Outputs, Stream
from eegbench.errors import UserError
from eegbench.settings import parse

_STRIDE_FOR_CLASSES, _STRIDE_FOR_DETECTIONS = 0.25, 0.1
_KEPT_FOR_LATE_CUES = 12.0  # seconds beyond a trial's length; a cued stream refuses a cue before this runs out


class Decision(NamedTuple):
    """A class that a stream has decided on."""

    time: float  # of the last sample that it rests on, in seconds from the first that was pushed
    label: str
    cue: float | None  # the time that was given to `cue`; None without cues
    timed_out: bool  # it waited for the trial's end


def default_rule(info: DecoderInfo, stride: float | None = None) -> Rule:
    """For a decoder that holds none. A cued trial is decided at its end, so that it gets what `predict` gives."""
    task, sfreq, rest = info.task, info.shape.sfreq, info.reading.get("rest")
    if not isinstance(task, ClassTask):
        raise UserError("Continuous targets have no classes to decide between. Use stream.")
    seconds = stride or (_STRIDE_FOR_CLASSES if rest is None else _STRIDE_FOR_DETECTIONS)
    idle = idle_by_name(task.outputs) if rest is None else parse(Rest, rest, "dataset.rest").label_in(task)
    return Rule(stride=max(1, round(seconds * sfreq)) / sfreq, idle=idle, pools_commands=rest is not None)


def trial_samples(info: DecoderInfo, event: float) -> tuple[int, int]:
    """The first sample of the event's trial, and the one after its last."""
    assert isinstance(info.task, ClassTask)
    start = info.layout.samples(event + info.task.tmin)
    return start, start + info.layout.samples(info.task.tmax - info.task.tmin)


def since_opening(info: DecoderInfo, windows: Outputs, event: float, opening: float, stride: float) -> Outputs:
    """The outputs after `opening` seconds from the event and before its trial's end, one for each stride.

    Those from before the stream's first whole window are NaN, so that a place always means the same time.
    """
    sfreq, (start, stop) = info.shape.sfreq, trial_samples(info, event)
    opens, samples = start + info.layout.samples(opening - info.task.tmin), np.round(windows.times * sfreq)
    first, last = np.searchsorted(samples, [opens + 1, stop - 1])
    times, values = windows.times[first:last], windows.values[first:last]
    n_missing = int((samples[first] - opens - 1) // round(stride * sfreq)) if len(times) else 0
    padding = np.full((n_missing, values.shape[1]), np.nan)
    return Outputs(np.concatenate([padding[:, 0], times]), np.vstack([padding, values]))


def no_outputs(info: DecoderInfo) -> Outputs:
    """What a stream gives for a chunk that completes nothing."""
    return Outputs(np.empty(0), np.empty((0, len(info.task.outputs))))


def joined_outputs(parts: Sequence[Outputs]) -> Outputs:
    """One after the other."""
    return Outputs(np.concatenate([part.times for part in parts]), np.vstack([part.values for part in parts]))


class WindowsAndTrials:
    """One signal through a stream of windows and a stream of cued trials; either may be left out.

    With `teaches_windows`, a label that a trial teaches reaches all later windows and no earlier one.
    """

    def __init__(
        self, info: DecoderInfo, windows: Stream | None, trials: CuedStream | None, teaches_windows: bool
    ) -> None:
        self._info, self.windows, self.trials, self._teaches_windows = info, windows, trials, teaches_windows
        if windows and trials and teaches_windows:
            windows.use_learning_of(trials)
        self._lessons: list[int] = []  # for each labelled trial, how many further samples complete it
        self._n_pushed = 0

    @property
    def streams(self) -> list[Stream]:
        """Those that are not left out."""
        return [stream for stream in (self.windows, self.trials) if stream]

    def restart(self) -> None:
        """Go on after a break in the signal."""
        for stream in self.streams:
            stream.restart()
        self._lessons, self._n_pushed = [], 0

    def cue(self, time: float, label: str | None) -> None:
        """Announce a trial, as `CuedStream.cue` does."""
        if self.trials is None:
            raise UserError("This stream decides without cues. Make it with cued=True.")
        self.trials.cue(time, label)
        if label is not None and self.windows and self._teaches_windows:
            last = (trial_samples(self._info, time)[1] - 1) * self._info.recorded.sfreq / self._info.shape.sfreq
            insort(self._lessons, int(last + 1e-6) + 1 - self._n_pushed)

    def push(self, chunk: np.ndarray) -> tuple[Outputs, Outputs]:
        """The windows and the trials that the chunk completes."""
        chunk = np.asarray(chunk, float)
        is_cut = self._lessons and chunk.ndim == 2 and np.isfinite(chunk).all()  # a bad chunk is refused whole
        parts = np.hsplit(chunk, [at for at in self._lessons if 0 < at < chunk.shape[1]]) if is_cut else [chunk]
        windows, trials = [no_outputs(self._info)], [no_outputs(self._info)]
        for part in parts:
            windows += [self.windows.push(part)] if self.windows else []
            trials += [self.trials.push(part)] if self.trials else []
        self._n_pushed += chunk.shape[1]
        self._lessons = [at - chunk.shape[1] for at in self._lessons if at > chunk.shape[1]]
        return joined_outputs(windows), joined_outputs(trials)


class DecidingStream:
    """With cues, one decision for each trial, at the latest at its end. Without, one for each activation.

    The decisions do not depend on how the signal is cut into chunks, nor on how late a cue is announced.
    """

    def __init__(self, decoder: Decoder, channels: Sequence[str] | None = None, cued: bool = True) -> None:
        self._info, self._is_cued = decoder.info, cued
        self.rule = rule = decoder.info.rule or default_rule(decoder.info)
        if decoder.info.task.continuous or (rule.idle or 0) >= len(decoder.outputs):
            raise UserError("The decoder's rule does not suit its outputs. Train it again with live=replay.")
        windows = Stream(decoder, channels, rule.stride) if rule.early or not cued else None
        trials = CuedStream(decoder, channels) if cued else None
        self._outputs = WindowsAndTrials(decoder.info, windows, trials, teaches_windows=decoder.learning is not None)
        self._has_learned = bool(decoder.learning and decoder.learning.n_labels)
        self._n_kept = rule.memory + 1
        if cued and rule.early:
            task = decoder.info.task
            assert isinstance(task, ClassTask)
            self._n_kept = int((task.tmax - min(task.tmin, rule.early.opening) + _KEPT_FOR_LATE_CUES) / rule.stride)
        self._forget()

    def _forget(self) -> None:
        self._recent, self._steps_until_ready = no_outputs(self._info), 0
        self._undecided: list[float] = []  # cues, in order

    def restart(self) -> None:
        """Go on after a break in the signal. Times start anew and waiting cues are dropped; adaptation is kept."""
        self._outputs.restart()
        self._forget()

    def use_learning_of(self, cued: CuedStream) -> None:
        """From now on, each decision rests on the labels that the other stream has learned by the time of the `push`.

        So push each chunk here first. The other way round, a trial would be decided with its own label learned.
        """
        for stream in self._outputs.streams:
            stream.use_learning_of(cued)
        self._has_learned = True

    def described(self) -> str:
        """The rule in force, in a sentence."""
        text = self.rule.described(self._is_cued)
        if self._has_learned and self.rule.false_activations and not self._is_cued:
            return f"{text.removesuffix('.')}, but learned labels change that rate."
        return text

    def cue(self, time: float, label: str | None = None) -> None:
        """A trial's event, in seconds from the first sample that was pushed. It may come some seconds late, or early.

        With `label`, the name of its class, a decoder that learns labels does so at the trial's end.
        """
        self._outputs.cue(time, label)
        insort(self._undecided, time)

    def push(self, chunk: np.ndarray) -> list[Decision]:
        """`chunk` is (channels, samples) in µV at `Decoder.sfreq`. Gives the decisions that it completes, if any."""
        (windows, trials), n_old = self._outputs.push(chunk), len(self._recent.times)
        self._recent = joined_outputs([self._recent, windows])
        decisions = self._decide_trials(trials) if self._is_cued else self._activate(n_old)
        self._recent = Outputs(self._recent.times[-self._n_kept :], self._recent.values[-self._n_kept :])
        return decisions

    def _activate(self, n_old: int) -> list[Decision]:
        (times, values), ready = self._recent, n_old + self._steps_until_ready
        if len(times) == n_old:
            return []
        found = self.rule.activations(values, ready)
        self._steps_until_ready = max(0, (found[-1][0] + self.rule.dead_steps if found else ready) - len(times))
        return [Decision(float(times[step]), self._info.task.outputs[label], None, False) for step, label in found]

    def _decide_trials(self, ended: Outputs) -> list[Decision]:
        names, sfreq, decisions = self._info.task.outputs, self._info.shape.sfreq, []
        at_end = {round(time * sfreq) + 1: (time, values) for time, values in zip(*ended, strict=True)}
        for cue in list(self._undecided):
            decision, stop = self._early_decision(cue), trial_samples(self._info, cue)[1]
            if decision is None and stop in at_end:
                decision = Decision(float(at_end[stop][0]), names[at_end[stop][1].argmax()], cue, True)
            if decision is not None:
                decisions.append(decision)
                self._undecided.remove(cue)
        return sorted(decisions, key=lambda decision: decision.time)

    def _early_decision(self, cue: float) -> Decision | None:
        early, times = self.rule.early, self._recent.times
        if early is None or not len(times) or times[-1] < cue + early.opening - self.rule.stride:
            return None
        times, values = since_opening(self._info, self._recent, cue, early.opening, self.rule.stride)
        found = self.rule.early_decision(values)
        return Decision(float(times[found[0]]), self._info.task.outputs[found[1]], cue, False) if found else None
