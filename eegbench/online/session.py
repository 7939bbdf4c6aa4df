"""A live session, apart from where its samples come from.

Whatever it does not decode is a bad interval of the recording, between two breaks. So `predict` skips the same samples.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

import numpy as np

from eegbench.decoder.recordings import needed_channels
from eegbench.decoder.standalone import StandaloneDecoder
from eegbench.errors import describe, listing
from eegbench.online.arrivals import Block, Description, Marker, Samples
from eegbench.online.cues import MarkerNames, WaitingMarkers
from eegbench.online.decoding import Decoding, Mode
from eegbench.online.gate import NO_VALUES, Gate
from eegbench.online.intake import Intake
from eegbench.online.matching import StreamKeys, bad_channels, match_stream
from eegbench.online.pace import Pace
from eegbench.online.tally import Tally
from eegbench.online.timing import DropoutFinder, SampleClock
from eegbench.text import printable

BEHIND, FAILED = "behind", "failed"
_SECONDS_AT_ONCE = 0.25  # of signal; in between, what has arrived is written to disk
_ARRIVALS_KEPT = 12.0  # seconds
_OTHER_CLOCK = 300.0  # seconds; no marker is sent that far from its time
_SECONDS_FOR_THE_RATE, _OTHER_RATE = 10.0, 0.03


class Outlets(Protocol):
    """Where the outputs go. Neither call may wait for a consumer."""

    def send_output(self, values: np.ndarray, stamp: float) -> None: ...

    def send_decision(self, label: str, stamp: float) -> None: ...


class Session:
    """`connect` gives it a stream, `receive` and `mark` what arrives, and `work` decodes a little of that."""

    def __init__(
        self,
        decoder: StandaloneDecoder,
        mode: Mode,
        keys: StreamKeys,
        folder: Path,
        outlets: Outlets,
        now: Callable[[], float],
        say: Callable[[str], None],
    ) -> None:
        self.decoder, self.mode, self.folder = decoder, mode, folder
        self._keys, self._outlets, self._now, self._bads = keys, outlets, now, bad_channels(decoder, keys)
        self.decoding = Decoding(decoder, mode, self._bads)
        self._names = MarkerNames(decoder.info.task, keys.classes)
        self._markers, self._early_markers = WaitingMarkers(decoder.info.task, self._names), list[Marker]()
        self.tally = Tally(folder, decoder.outputs, decoder.info.task.continuous, mode, say)
        self.intake: Intake | None = None
        self.pace = Pace()
        self.fault: str | None = None  # the kind that keeps the latest samples from the decoder
        self.seconds_not_decoded: dict[str, float] = {}  # by the kind of fault
        self._stretch: int | None = None  # the first sample of the stretch that is being decoded
        self._lead: float | None = None  # of the signal's stamps over their arrival
        self._arrived, self._n_done = np.empty(0), 0
        self._said_once: set[str] = set()
        self.n_cues = self.n_dropouts = 0

    @property
    def seconds(self) -> float:
        """Of the signal that has been dealt with."""
        return self._n_done / self._sfreq if self.intake else 0.0

    @property
    def states(self) -> dict[str, str]:
        """Of each electrode."""
        return self._gate.watch.states if self.intake else {}

    @property
    def has_work(self) -> bool:
        return self.intake is not None and self.intake.waiting_since is not None

    def note(self, kind: str, text: str) -> None:
        """Tells the user, and keeps it for the report."""
        self.tally.note(self.seconds, kind, text)

    def _note_once(self, kind: str, text: str) -> None:
        if kind not in self._said_once:
            self._said_once.add(kind)
            self.note(kind, text)

    def connect(self, stream: Description) -> None:
        """The first stream, or one that takes its place. Refuses one that does not suit."""
        match = match_stream(stream, self.decoder, self._keys)
        if self.intake is not None:
            self.intake.go_on_with(match)
            self.note("restart", f"The stream {printable(stream.name)} is back.")
            return
        needed = set(needed_channels(self.decoder)) - set(self._bads)
        rows = [row for row, name in enumerate(self.decoder.channels) if name in needed]
        intake, self._sfreq = Intake(self.folder, match, rows, self._bads), match.sfreq
        self._dropouts, self._clock = DropoutFinder(match.sfreq), SampleClock(match.sfreq, 0)
        self._gate = Gate(self.decoder, intake, self._bads, self.mode.keeps_going, self.note)
        self.intake, self._recorder = intake, intake.recorder
        for text in match.notes:
            self.note("stream", text)
        if self.mode.cued and any(step["step"] == "reject" for step in self.decoder.info.steps):
            self.note("reject", "The step reject drops no trial live, though it does in predict.")

    def receive(self, samples: Samples) -> None:
        assert self.intake is not None
        self.intake.take(samples)
        self._lead = float(samples.stamps[-1] - samples.arrived)
        while self._early_markers:
            self._queue(self._early_markers.pop(0), self._lead)

    def mark(self, marker: Marker) -> None:
        self.tally.marker(marker.stamp, marker.text)
        if self._lead is None:
            self._early_markers.append(marker)
        else:
            self._queue(marker, self._lead)

    def _queue(self, marker: Marker, lead: float) -> None:
        if not abs(marker.stamp - marker.arrived - lead) < _OTHER_CLOCK:
            marker = marker._replace(stamp=marker.arrived + lead)
            text = "The markers and the signal are stamped by different clocks, so markers are placed by their arrival."
            self._note_once("other_clock", f"{text} Stamp both with LSL's local_clock().")
        self._markers.add(marker)

    def work(self) -> None:
        """Deals with the oldest samples that wait."""
        assert self.intake is not None
        started, block = self._now(), self.intake.next_block(max(1, round(_SECONDS_AT_ONCE * self._sfreq)))
        is_behind = self.pace.is_behind(started - float(block.arrived[0]))
        for settled in self._dropouts.push(block):
            for checked, fault in self._gate.push(settled):
                self._take(checked, fault or (BEHIND if is_behind else None))
        if not is_behind:
            self.pace.spent(self._now() - started, block.size / self._sfreq)

    def finish(self) -> None:
        """Deals with all that has arrived."""
        if self.intake is None:
            return
        while self.has_work:
            self.work()
        for settled in self._dropouts.finish():
            for checked, fault in self._gate.push(settled):
                self._take(checked, fault)
        for checked, fault in self._gate.finish():
            self._take(checked, fault)
        if self._n_done:
            self._place_markers(is_ending=True)
            self._end_stretch()

    def close(self) -> None:
        self.tally.close()
        if self.intake is not None:
            self._recorder.close()

    def _take(self, block: Block, fault: str | None) -> None:
        if block.after_break and block.first:
            self._go_on_after_dropout(block)
        elif block.first and (fault is None) != (self.fault is None):
            self._end_stretch()
            self._recorder.mark_break(block.first)
        self._clock.add(block.stamps)
        self._arrived = np.concatenate([self._arrived, block.arrived])[-round(_ARRIVALS_KEPT * self._sfreq) - 1 :]
        self._tell_of_change(fault)
        self._n_done, self.fault = block.first + block.size, fault
        self._check_rate()
        if fault is None and self._stretch is None:
            self._recorder.end_bad()
            self._stretch = block.first
            self.decoding.start(self._sfreq)
        self._place_markers()
        if fault is None:
            self._decode(block)
        if self.fault is not None:
            self._recorder.mark_bad(self.fault, block.first, self._n_done)
            seconds = self.seconds_not_decoded.get(self.fault, 0.0)
            self.seconds_not_decoded[self.fault] = seconds + block.size / self._sfreq

    def _go_on_after_dropout(self, block: Block) -> None:
        self._place_markers(is_ending=True)
        self._end_stretch()
        self._recorder.mark_break(block.first)
        gap = float(block.stamps[0] - self._clock.stamps_of(np.array([block.first]))[0])
        what = f"{gap:.2f} s of signal were lost" if gap >= 0 else f"The stream's clock jumped back by {-gap:.2f} s"
        self.note("dropout", f"{what}. The filters start anew, and no window or trial crosses the gap.")
        self._clock, self.n_dropouts = SampleClock(self._sfreq, block.first), self.n_dropouts + 1

    def _tell_of_change(self, fault: str | None) -> None:
        assert self.intake is not None
        if fault == self.fault:
            return
        if fault is None:
            self.note("resumed", "Decoding goes on.")
        elif fault == NO_VALUES:
            names = listing(self.intake.without_values, 6)
            self.note(fault, f"The stream has NaN for {names}. Nothing is decoded while this lasts.")
        elif fault == BEHIND:
            text = "The decoder is too slow for this computer, and skips ahead. The signal is still recorded."
            self.note(fault, f"{text} Choose a longer --stride.")

    def _check_rate(self) -> None:
        clock = self._clock
        if clock.stop - clock.first > _SECONDS_FOR_THE_RATE * self._sfreq:
            rate = clock.measured_rate
            if abs(rate / self._sfreq - 1) > _OTHER_RATE:
                text = f"The stream's rate is given as {self._sfreq:g} Hz, but its stamps run at {rate:.4g} Hz."
                self._note_once("rate_disagrees", f"{text} If they are right, start again with that as sfreq.")

    def _place_markers(self, is_ending: bool = False) -> None:
        for sample, name, label, is_inside in self._markers.placed(self._clock, is_ending):
            if is_inside:
                self._recorder.mark(name, sample)
            if not self.mode.cued:
                continue
            if label is None:
                if not self.n_cues:
                    text = (
                        f"The marker {name.removeprefix('Marker/')} is no cue. Cues are {listing(self._names.known())}"
                    )
                    self._note_once("no_cue", f"{text}; the key classes names others.")
                continue
            self.n_cues += 1
            onset = (sample - self._stretch) / self._sfreq if is_inside and self._stretch is not None else -1.0
            if onset < 0 or not self.decoding.cue(onset, label):
                self.note("lost_trial", f"A trial of {label} is not decoded: there is no sound signal at its cue.")

    def _end_stretch(self) -> None:
        if self._stretch is not None:
            self._send(None)
            if self.decoding.n_open_trials:
                self.note("lost_trial", "A trial is not decoded: its signal broke off.")
            self._stretch = None

    def _decode(self, block: Block) -> None:
        try:
            self._send(block.values)
        except OSError:
            raise
        except Exception as error:  # the recording must go on, whatever one window does to a model
            self.note(FAILED, f"The decoder stopped at {describe(error)}. It starts anew.")
            self._stretch, self.fault = None, FAILED
            self._recorder.mark_break(block.first)

    def _send(self, chunk: np.ndarray | None) -> None:
        assert self._stretch is not None
        (windows, trials), start = self.decoding.decode(chunk), self._stretch / self._sfreq
        for time, values in zip(windows.times.tolist(), windows.values, strict=True):
            self.tally.window(start + time, values, *self._sent(time, values))
        for trial in trials:
            sent = self._sent(trial.end, None if self.mode.has_windows else trial.probabilities)
            self.tally.trial(start + trial.onset, trial.label, trial.probabilities, *sent)
        for decision in self.decoding.decide():
            stamp, onset = self._sent(decision.time, None)[0], None if decision.cue is None else start + decision.cue
            self._outlets.send_decision(decision.label, stamp)
            cued = self.decoding.label_of(decision, trials)
            self.tally.decision(start + decision.time, decision.label, onset, cued, stamp)

    def _sent(self, time: float, values: np.ndarray | None) -> tuple[float, float]:
        """Sends the values, if any. Gives the stamp of that time in the stretch, and how long ago its sample came."""
        assert self._stretch is not None
        sample = self._stretch + time * self._sfreq
        stamp = float(self._clock.stamps_of(np.array([sample]))[0])
        if values is not None:
            self._outlets.send_output(values, stamp)
        place = np.clip(int(np.ceil(sample - 1e-6)) - self._n_done, -len(self._arrived), -1)
        return stamp, self._now() - float(self._arrived[place])
