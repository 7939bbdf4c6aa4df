"""Moving events to the onset of the movement that follows them."""

from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np
from pydantic import PositiveFloat
from scipy import ndimage

from eegbench.data.recording import Event, Lost, Recording
from eegbench.data.tasks import is_named
from eegbench.errors import UserError, listing
from eegbench.settings import Names, Settings

_STILL_BEFORE = 0.5  # seconds before the event, taken as rest
_SMOOTHING = 0.03
_LONGEST_SPIKE = 0.1
_USUAL_REACH = 3.0
FIRST_EVENT = "where the trial was first marked"  # stays behind when a trial moves to a second event
_LEAST_RISE = 8  # in deviations of the rest


class Onset(Settings):
    """The onset is where the channels' distance from rest last rises through `threshold` times its peak."""

    channels: Names = ()  # motion or EMG channels; * stands for any letters
    event: Names = ()  # in place of channels: the trial moves to the next event with one of these names
    within: PositiveFloat | None = None  # seconds after the event; for channels, 3 by default
    threshold: PositiveFloat = 0.1
    emg: bool = False  # follow the signal's envelope, not its level
    still: Names = ()  # events without a movement; they move by the median delay of the others

    cued: bool = True  # if not, each movement becomes an event with its channel's name

    def align(self, recording: Recording, names: Iterable[str]) -> Recording:
        layout, names = recording.layout, list(names)
        if self.event:
            return self._at_second_event(recording, names)
        rows = [
            row
            for row, name in enumerate(layout.names)
            if any(fnmatchcase(name.casefold(), pattern.casefold()) for pattern in self.channels)
        ]
        if not rows:
            raise UserError(
                f"dataset.onset.channels matches no channel of {recording.origin}, "
                f"which has {listing(layout.names, 99)}."
            )
        signal = recording.signal[rows]
        if self.emg:
            signal = np.nan_to_num(np.abs(np.diff(signal, prepend=signal[:, :1])))
        signal = ndimage.uniform_filter1d(signal, max(1, layout.samples(_SMOOTHING)))
        if not self.cued:
            found_events = [
                Event(onset, layout.names[row], end - onset)
                for row, course in zip(rows, signal, strict=True)
                for onset, end in self._free(course, layout.sfreq)
            ]
            return replace(recording, events=(*recording.events, *found_events))
        moving = [event for event in recording.events if is_named(event, names) and not is_named(event, self.still)]
        delays = {event: self._delay(signal, layout.samples(event.onset), layout.sfreq) for event in moving}
        found = [delay for delay in delays.values() if delay is not None]
        typical = float(np.median(found)) if found else 0.0
        events = []
        for event in recording.events:
            delay = delays.get(event, typical if is_named(event, self.still) else 0.0)
            if delay is not None:
                events.append(event._replace(onset=event.onset + delay))
        aligned = replace(recording, events=tuple(events))
        if lost := len(delays) - len(found):
            return aligned.noting(f"{recording.origin}: dropped {lost} of {len(delays)} trials with no clear movement.")
        return aligned

    def _at_second_event(self, recording: Recording, names: list[str]) -> Recording:
        """It must come before the next trial, and within `within` seconds if that is set."""
        firsts = sorted(event for event in recording.events if is_named(event, names))
        seconds = sorted(event.onset for event in recording.events if is_named(event, self.event))
        if firsts and not seconds:
            found = listing(sorted({event.name for event in recording.events}))
            raise UserError(f"dataset.onset.event: {recording.origin} has no {listing(self.event)}. It has: {found}.")
        events, lost = [event for event in recording.events if not is_named(event, names)], list(recording.lost)
        reach = np.inf if self.within is None else self.within
        for first, end in zip(firsts, [*(event.onset for event in firsts[1:]), np.inf], strict=False):
            onset = next((second for second in seconds if first.onset < second < min(end, first.onset + reach)), None)
            if onset is None:
                lost.append(Lost(first.name, "have no second event"))
            else:
                events += [Event(first.onset, FIRST_EVENT), Event(onset, first.name)]
        return replace(recording, events=tuple(sorted(events)), lost=tuple(lost))

    def _free(self, signal: np.ndarray, sfreq: float) -> list[tuple[float, float]]:
        """Each rise through the threshold that follows a second of rest, and the last fall before the next one."""
        if self.emg:  # heartbeats show in most EMG; a median removes them, and leaves a burst's edges in place
            signal = ndimage.median_filter(signal, 2 * round(_LONGEST_SPIKE * sfreq) + 1)
        distance = np.abs(signal - np.median(signal))
        level = max(self.threshold * np.quantile(distance, 0.995), _LEAST_RISE * np.median(distance))
        active = np.flatnonzero(distance > level)
        bursts = np.split(active, np.flatnonzero(np.diff(active, prepend=0) > sfreq))[1:]
        return [(float(burst[0] / sfreq), float(burst[-1] / sfreq)) for burst in bursts]

    def _delay(self, signal: np.ndarray, start: int, sfreq: float) -> float | None:
        rest = signal[:, max(0, start - round(_STILL_BEFORE * sfreq)) : max(1, start)]
        after = signal[:, start : start + round((self.within or _USUAL_REACH) * sfreq)]
        if not after.size:
            return None
        distance = np.linalg.norm(after - rest.mean(1, keepdims=True), axis=0)
        peak = int(distance.argmax())
        below = np.flatnonzero(distance[:peak] < self.threshold * distance[peak])
        if not below.size or distance[peak] <= _LEAST_RISE * np.linalg.norm(rest.std(1)):
            return None
        return float(below[-1] + 1) / sfreq
