"""Replaying one subject's test recordings through that subject's decoders."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegbench.data.recording import Recording
from eegbench.data.rest import Rest
from eegbench.data.source import Source
from eegbench.data.tasks import ClassTask
from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.decoder.deciding import WindowsAndTrials, default_rule, joined_outputs
from eegbench.decoder.decoder import DecoderInfo
from eegbench.decoder.learning import learner_of
from eegbench.decoder.rule import EarlyRule, Rule, n_strides
from eegbench.decoder.streaming import CuedStream, Outputs, Stream
from eegbench.fitting.entry import FitEntry
from eegbench.live.classes import course_table, decision_table
from eegbench.live.detections import detection_table
from eegbench.live.moments import Timeline, opening_of
from eegbench.live.options import Live
from eegbench.live.targets import Stretch, target_table, tested_stretch
from eegbench.models.estimator import Estimator
from eegbench.preprocess.common_layout import conform
from eegbench.protocol.fit import Fit, HeldOut

_SECONDS_A_CHUNK = 20.0
_LEAST_STRIDE_FOR_TARGETS = 0.02


def stride_of(decoder: Decoder, options: Live) -> float:
    """Seconds between outputs, in whole samples."""
    info, sfreq = decoder.info, decoder.info.shape.sfreq
    if not info.task.continuous:
        return default_rule(info, options.stride).stride
    usual = max(info.sampling.step(sfreq, True, True) / sfreq, _LEAST_STRIDE_FOR_TARGETS)
    return max(1, round((options.stride or usual) * sfreq)) / sfreq


def stated_rule(info: DecoderInfo, options: Live, cue: float) -> Rule:
    """The rule that follows from the keys alone."""
    assert isinstance(info.task, ClassTask)
    rule, opening = default_rule(info, options.stride), opening_of(info.task, cue)
    idle = rule.idle if rule.pools_commands else options.idle_label(info.task.outputs)
    (threshold, dwell), window = options.threshold_and_dwell, options.window or 0.0
    keys = {"threshold": threshold, "dwell": dwell, "window": window, "refractory": options.refractory}
    rule = rule.model_copy(update=keys | {"idle": idle})
    if not options.is_rule_given:
        return rule
    thresholds = (threshold,) * n_strides(info.task.tmax - opening, rule.stride)
    early = EarlyRule(opening=opening, thresholds=thresholds, dwell=dwell, window=window)
    return rule.model_copy(update={"early": early})


def rule_key(entry: FitEntry, fold: int | None) -> str:
    """Names the rule of a fit's decoder for one fold; a final decoder has no fold."""
    return f"{entry.folder.name}/{fold}"


def _chunks(recording: Recording, until: float) -> Iterator[np.ndarray]:
    sfreq = recording.layout.sfreq
    signal, size = recording.signal[:, : int(min(recording.duration, until) * sfreq) + 1], int(_SECONDS_A_CHUNK * sfreq)
    return (signal[:, first : first + size] for first in range(0, signal.shape[1], size))


def window_times(timeline: Timeline, stride: float) -> np.ndarray:
    """When a stream gives its outputs in this recording."""
    shape = timeline.info.shape
    n_samples = int(timeline.recording.duration * shape.sfreq + 1e-6)
    return (np.arange(shape.n_times, n_samples + 1, round(stride * shape.sfreq)) - 1) / shape.sfreq


class _ChoosyStream(Stream):
    """Gives NaN for the windows that are not wanted. The model never meets them, nor adapts to them."""

    wanted: np.ndarray | None = None  # for each window; None wants all
    first_wanted = 0  # the sample that a window must reach

    def _decode(self, stops: np.ndarray) -> np.ndarray:
        is_wanted, places = stops >= self.first_wanted, (stops - self._length) // self._step
        if self.wanted is not None:
            is_wanted &= np.append(self.wanted, False)[places.clip(max=len(self.wanted))]
        values = np.full((len(stops), len(self._decoder.outputs)), np.nan)
        if is_wanted.any():
            values[is_wanted] = super()._decode(stops[is_wanted])
        return values


def replay(decoder: Decoder, recording: Recording, stride: float, until: float = np.inf, since: float = 0.0) -> Outputs:
    """The decoder's outputs from the first sample to `until` seconds. The recording has the decoder's channels.

    Those before `since` may be NaN. They are skipped unless the decoder remembers its earlier windows.
    """
    stream, model = _ChoosyStream(decoder, stride=stride), decoder.model
    may_remember = isinstance(model, Estimator) and type(model).tracker is not Estimator.tracker
    if not decoder.reference and not may_remember:
        stream.first_wanted = round(since * decoder.info.shape.sfreq)
    return joined_outputs([stream.push(chunk) for chunk in _chunks(recording, until)])


class Player:
    """A decoder of classes on one recording after another. As in its test, one that adapts goes on within a session."""

    def __init__(self, decoder: Decoder, stride: float, learns: bool = False, teaches_windows: bool = False) -> None:
        """With `learns`, it learns each cued trial's label if it can. Windows profit only with `teaches_windows`."""
        self._decoder, self._stride, self._session = decoder, stride, None
        self._learns = learns and decoder.learning is not None
        self._teaches_windows = self._learns and teaches_windows
        self._start(decoder)

    def _start(self, taught: Decoder) -> None:
        self._trials = CuedStream(taught)
        self._windows = _ChoosyStream(taught if self._teaches_windows else self._decoder, stride=self._stride)
        self._outputs = WindowsAndTrials(taught.info, self._windows, self._trials, self._teaches_windows)

    def _start_session(self) -> None:
        decoder = self._decoder
        if self._learns:
            learner = learner_of(self._trials.adapted().follower())
            learner.start_session()
            decoder = decoder.taught_by(learner)
        self._start(decoder)

    def play(self, timeline: Timeline, cued: np.ndarray, wanted: np.ndarray) -> tuple[Outputs, Outputs]:
        """The outputs at `window_times`, of which only the `wanted` are decoded, and those of the `cued` trials."""
        table, times = timeline.table, window_times(timeline, self._stride)
        if self._session not in (None, table["session"].iloc[0]):
            self._start_session()
        self._session, self._windows.wanted = table["session"].iloc[0], wanted
        self._outputs.restart()
        for event, label in zip(timeline.events[cued], table["label"][cued], strict=True):
            self._outputs.cue(event, timeline.task.outputs[label] if self._learns else None)
        until = max([0.0, *times[wanted], *(timeline.events[cued] + timeline.task.tmax)]) + self._stride
        windows, ends = zip(*map(self._outputs.push, _chunks(timeline.recording, until)), strict=True)
        values, given = np.full((len(times), len(timeline.task.outputs)), np.nan), joined_outputs(windows).values
        values[: len(given)] = given[: len(times)]
        return Outputs(times, values), joined_outputs(ends)


class _Tested(NamedTuple):
    """A decoder with the folds that one stream can serve."""

    entry: FitEntry
    decoder: Decoder
    tests: list[HeldOut]


class _Visit(NamedTuple):
    """One decoder on one recording."""

    place: int  # of the decoder
    recording: Recording
    table: pd.DataFrame  # the recording's trials
    folds: dict[int, np.ndarray]  # the tested ones
    until: float  # the end of the next trial after them


@dataclass(frozen=True)
class SubjectReplay:
    """The job that replays one subject. Calling it gives named tables, for each recording and fold."""

    source: Source
    entry: Path  # of the subject's trials
    fits: Sequence[tuple[Fit, FitEntry]]
    options: Live
    cue: float
    rest: Rest | None = None  # set where the movements are self-paced
    rules: Mapping[str, Rule] = field(default_factory=dict)  # by `rule_key`; without one, the keys state it

    def __call__(self) -> Iterator[tuple[str, pd.DataFrame]]:
        trials = Trials.load(self.entry)
        for kind, fold, table in (self._of_targets if trials.info.task.continuous else self._of_classes)(trials):
            yield kind, table.assign(subject=trials.info.subject, fold=fold)

    def _decoders(self) -> Iterator[_Tested]:
        """One that adapts starts anew in each fold."""
        for fit, entry in self.fits:
            for name in entry.tested_by_decoder(fit):
                decoder, pairs = entry.decoder(name), zip(fit.tests, entry.record.tests, strict=True)
                tests = [test for test, record in pairs if record.decoder == name]
                yield from (
                    _Tested(entry, decoder, group) for group in ([[t] for t in tests] if decoder.reference else [tests])
                )

    def _visits(self, trials: Trials, decoders: Sequence[_Tested]) -> Iterator[_Visit]:
        """Each recording is read once, for all decoders that it tests."""
        for number, recording in enumerate(self.source.recordings(trials.info.subject)):
            table = trials.table[trials.table["recording"] == number]
            for place, (_, _, tests) in enumerate(decoders):
                tested_here = {test.fold: np.intersect1d(test.trials, table.index) for test in tests}
                if folds := {fold: tested for fold, tested in tested_here.items() if len(tested)}:
                    recording = conform(recording, trials.info.recorded)
                    later = table["stop"][table.index > max(map(max, folds.values()))]
                    until = later.iloc[0] / trials.info.layout.sfreq if len(later) else np.inf
                    yield _Visit(place, recording, table, folds, until)

    def _of_targets(self, trials: Trials) -> Iterator[tuple[str, int, pd.DataFrame]]:
        decoders, stretches = list(self._decoders()), dict[int, list[Stretch]]()
        for place, recording, table, folds, until in self._visits(trials, decoders):
            decoder = decoders[place].decoder
            earlier = table["stop"][table.index < min(map(min, folds.values()))]
            since = earlier.iloc[-1] / trials.info.layout.sfreq if len(earlier) else 0.0
            outputs = replay(decoder, recording, stride_of(decoder, self.options), until, since)
            for fold, tested in folds.items():
                stretch = tested_stretch(decoder, recording, trials, tested, outputs, self.options.max_lag)
                stretches.setdefault(fold, []).append(stretch)
        for fold, pieces in stretches.items():
            yield "lags", fold, target_table(pieces, trials.info.task.outputs)

    def _of_classes(self, trials: Trials) -> Iterator[tuple[str, int, pd.DataFrame]]:
        decoders = list(self._decoders())
        stride = stride_of(decoders[0].decoder, self.options)
        # Without cues no label is learned, so the windows get them only where a fixed rule decides cued trials on them.
        players = [Player(tested.decoder, stride, True, self.options.is_rule_given) for tested in decoders]
        for place, recording, table, folds, until in self._visits(trials, decoders):
            entry, decoder, _ = decoders[place]
            timeline = Timeline(decoder.info, recording, table, self.options, self.cue, self.rest)
            cued, wanted = np.unique(np.concatenate(list(folds.values()))), window_times(timeline, stride) <= until
            windows, ends = players[place].play(timeline, cued, wanted)
            windows = Outputs(windows.times[wanted], windows.values[wanted])
            for fold, tested in folds.items() if len(windows.times) else ():
                rule = self.rules.get(rule_key(entry, fold)) or stated_rule(decoder.info, self.options, self.cue)
                yield "courses", fold, course_table(timeline, tested, windows, stride)
                if self.rest:
                    yield "detections", fold, detection_table(timeline, tested, windows, rule)
                else:
                    of_fold = Outputs(*(column[np.searchsorted(cued, tested)] for column in ends))
                    yield "decisions", fold, decision_table(timeline, tested, windows, of_fold, rule)
