"""Each decoder's rule, from a replay of its training trials by decoders that have not seen them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegbench.data.rest import Rest
from eegbench.data.source import Source
from eegbench.data.tasks import ClassTask
from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.decoder.deciding import since_opening
from eegbench.decoder.rule import Rule, log_evidence, n_strides
from eegbench.decoder.streaming import Outputs
from eegbench.fitting.entry import FitEntry
from eegbench.live.choosing import HeldOutOutputs, centred_logs, rescaled, with_activation_for, with_early_decisions
from eegbench.live.moments import Timeline, opening_of
from eegbench.live.options import Live
from eegbench.live.replay import Player, stated_rule, window_times
from eegbench.preprocess.common_layout import conform

_GAP = 8.0  # seconds left empty between two recordings, beyond the refractory period
_WINDOWS_FOR_SCALE = 60  # of each recording and stand-in


class StandIn(NamedTuple):
    """A decoder that was trained without some of the training trials."""

    entry: FitEntry | None  # None where the decoder itself has seen no trial of this subject, whose labels stay unused
    unseen: tuple[int, ...]


class RuleTask(NamedTuple):
    """A decoder that needs a rule, for one fold."""

    key: str
    entry: FitEntry
    name: str  # of the decoder in the entry
    training: tuple[int, ...]  # the subject's trials that the rule may rest on
    stand_ins: tuple[StandIn, ...]


class _HeldOutReplay:
    """Replays the trials that one stand-in has not seen, a recording at a time."""

    def __init__(self, decoder: Decoder, rule: Rule, task: RuleTask, stand_in: StandIn) -> None:
        self._rule, self._training, self._unseen = rule, task.training, np.array(stand_in.unseen)
        self._player = Player(stand_in.entry.decoder() if stand_in.entry else decoder, rule.stride)
        self._original = Player(decoder, rule.stride) if stand_in.entry else None
        self._parts: list[HeldOutOutputs] = []
        self._spreads = np.zeros(2)  # summed squares of the decoder's logits, and of the stand-in's

    def play(self, timeline: Timeline) -> None:
        table, rule = timeline.table, self._rule
        unseen, times = np.intersect1d(self._unseen, table.index), window_times(timeline, rule.stride)
        if not len(unseen) or not len(times):
            return
        has_labels = self._original is not None
        moments = timeline.moments(times, unseen, rule.idle if has_labels else None)
        is_usable = np.isin(moments.owner, unseen) & (
            timeline.overlap(times, table.index.difference(self._training)) == 0
        )
        windows, ends = self._player.play(timeline, unseen, is_usable)
        labels = table["label"][unseen] if has_labels else pd.Series(ends.values.argmax(1), unseen)
        command = labels[labels != rule.idle].reindex(moments.owner, fill_value=-1).to_numpy()
        n_gap = n_strides(min(rule.refractory, timeline.recording.duration) + _GAP, rule.stride)
        self._parts.append(
            HeldOutOutputs(
                np.pad(windows.values, ((0, n_gap), (0, 0)), constant_values=np.nan),
                np.pad(moments.resting & is_usable, (0, n_gap)),
                np.pad(np.where(moments.in_time, command, -1), (0, n_gap), constant_values=-1),
                np.pad(moments.owner, (0, n_gap)),
                self._courses(timeline, unseen, windows),
                ends.values,
            )
        )
        if is_usable.any():
            self._compare_spreads(timeline, windows, np.flatnonzero(is_usable))

    def _courses(self, timeline: Timeline, unseen: np.ndarray, windows: Outputs) -> np.ndarray:
        n_steps = n_strides(timeline.task.tmax - timeline.opening, self._rule.stride)
        courses = np.full((len(unseen), n_steps, windows.values.shape[1]), np.nan)
        for course, event in zip(courses, timeline.events[unseen], strict=True):
            values = since_opening(timeline.info, windows, event, timeline.opening, self._rule.stride).values[:n_steps]
            course[: len(values)] = values
        return courses

    def _compare_spreads(self, timeline: Timeline, windows: Outputs, usable: np.ndarray) -> None:
        """A stand-in has fewer trials and its own calibration, so it is bolder or shyer than the decoder.

        The two are compared on the windows that hold least of the trials, since the decoder is too sure of those.
        """
        if self._original is None:
            return
        overlap = timeline.overlap(windows.times[usable], timeline.table.index.to_numpy())
        freest = usable[overlap <= np.quantile(overlap, 1 / 3)]
        is_compared = np.isin(np.arange(len(windows.times)), freest[:: -(-len(freest) // _WINDOWS_FOR_SCALE)])
        own = self._original.play(timeline, np.empty(0, int), is_compared)[0]
        logs = [centred_logs(log_evidence(found.values[is_compared], 0)) for found in (own, windows)]
        self._spreads += [np.sum((found - found.mean(0)) ** 2) for found in logs]

    def parts(self) -> list[HeldOutOutputs]:
        """What it has replayed, as bold as the decoder itself."""
        factor = float(np.sqrt(self._spreads[0] / self._spreads[1])) if self._spreads.all() else 1.0
        fields = ("windows", "courses", "ends")
        return [
            part._replace(**{name: rescaled(getattr(part, name), factor) for name in fields}) for part in self._parts
        ]


@dataclass(frozen=True)
class SubjectRules:
    """The job that chooses the rules of one subject's decoders. Calling it gives the table `rules`."""

    source: Source
    entry: Path  # of the subject's trials
    tasks: Sequence[RuleTask]
    options: Live
    cue: float
    rest: Rest | None = None

    def __call__(self) -> Iterator[tuple[str, pd.DataFrame]]:
        options, rows = self.options, []
        for task, decoder, rule, held in self.held_out_outputs():
            if held is not None:
                rule = with_activation_for(rule, held, options.false_activations, options.window)
                if not self.rest and not decoder.learning:  # labels that it learns will change what its outputs mean
                    assert isinstance(decoder.info.task, ClassTask)
                    opening = opening_of(decoder.info.task, self.cue)
                    rule = with_early_decisions(rule, held, opening, options.early_risk, options.window)
            rows.append({"key": task.key, "rule": rule.model_dump_json()})
        yield "rules", pd.DataFrame(rows)

    def held_out_outputs(self) -> Iterator[tuple[RuleTask, Decoder, Rule, HeldOutOutputs | None]]:
        """For each task its decoder, the rule that the keys state, and the held-out outputs if there are any."""
        trials, decoders = Trials.load(self.entry), [task.entry.decoder(task.name) for task in self.tasks]
        rules = [stated_rule(decoder.info, self.options, self.cue) for decoder in decoders]
        replays = [
            [_HeldOutReplay(decoder, rule, task, stand_in) for stand_in in task.stand_ins]
            for task, decoder, rule in zip(self.tasks, decoders, rules, strict=True)
        ]
        for number, recording in enumerate(self.source.recordings(trials.info.subject) if any(replays) else ()):
            table = trials.table[trials.table["recording"] == number]
            if len(table):
                timeline = Timeline(
                    decoders[0].info, conform(recording, trials.info.recorded), table, self.options, self.cue, self.rest
                )
                for replay in (replay for of_task in replays for replay in of_task):
                    replay.play(timeline)
        for task, decoder, rule, of_task in zip(self.tasks, decoders, rules, replays, strict=True):
            parts = [part for replay in of_task for part in replay.parts()]
            yield task, decoder, rule, HeldOutOutputs.joined(parts) if parts else None
