"""Breaks in a recording's time, and stretches that are marked as bad."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from eegbench.data.large_signals import is_finite
from eegbench.data.recording import Event, Lost, Piece, Recording
from eegbench.errors import listing

OUTSIDE, IN_A_GAP = "lie outside the signal", "fall into a gap of the signal"
# As EEGLAB, MNE, BrainVision and GDF write them.
_BOUNDARY = re.compile(r"((bad|edge)[ _])?boundary|-99(\.0)?|new segment(/.*)?|32766", re.IGNORECASE)
_BAD = re.compile(r"(.*/)?(BAD.*|[Bb]ad([^a-z].*)?)")
_NOT_RECORDED = "bad_acq_skip"


def is_bad(event: Event) -> bool:
    """Whether the event marks a span as bad, as `BAD_muscle` and `Bad Interval` do."""
    return bool(_BAD.fullmatch(event.name))


def stretch_of(event: Event, sfreq: float) -> tuple[int, int]:
    """The samples under an event; at least one."""
    start = round(event.onset * sfreq)
    return start, max(start + 1, round((event.onset + event.duration) * sfreq))


def with_events(recording: Recording, events: Iterable[Event], what: str = "events") -> Recording:
    """Adds events. One whose onset is NaN, or outside the signal, is counted as lost."""
    kept, lost, margin = [], [], 0.5 / recording.layout.sfreq
    for event in events:
        reaches_in = is_bad(event) and event.onset < 0 < event.onset + event.duration
        if reaches_in or -margin <= event.onset <= recording.duration + margin:
            kept.append(event)
        else:
            lost.append(Lost(event.name, IN_A_GAP if np.isnan(event.onset) else OUTSIDE))
    return losing(replace(recording, events=(*recording.events, *kept)), lost, what)


def losing(recording: Recording, lost: list[Lost], what: str = "events") -> Recording:
    """The recording with these events counted as lost, and a note for each reason."""
    for reason in dict.fromkeys(event.reason for event in lost):
        names = [event.name for event in lost if event.reason == reason]
        counts = listing((f"{name} ({names.count(name)})" for name in list(dict.fromkeys(names))[:9]), 8)
        recording = recording.noting_loss(
            f"{recording.origin}: left out {len(names)} of the {what}, as they {reason}: {counts}."
        )
    return replace(recording, lost=(*recording.lost, *lost))


def with_timed_events(recording: Recording, events: Iterable[Event], what: str = "events") -> Recording:
    """As `with_events`, for onsets on the recording's own clock, which runs on through a gap."""
    clock, events = recording.stamps, list(events)
    if clock is None or not clock.rises or not events:
        return with_events(recording, events, what)
    times, sfreq = np.array([event.onset for event in events]), recording.layout.sfreq
    ends = np.interp(times + [event.duration for event in events], clock.stamps, np.arange(len(clock.stamps)))
    onsets = clock.samples_at(times)
    for number, event in enumerate(events):
        if is_bad(event) and np.isnan(onsets[number]) and event.duration:  # its end may lie in the signal
            onsets[number] = np.ceil(np.interp(event.onset, clock.stamps, np.arange(len(clock.stamps))))
    onsets[np.isnan(onsets) & ((times < clock.stamps[0]) | (times > clock.stamps[-1]))] = -np.inf
    placed = [
        Event(float(onset / sfreq), event.name, float(max(0, end - onset) / sfreq) if np.isfinite(onset) else 0.0)
        for event, onset, end in zip(events, onsets, ends, strict=True)
    ]
    placed = [new if old.duration else new._replace(duration=0.0) for new, old in zip(placed, events, strict=True)]
    return with_events(recording, placed, what)


def _missing(recording: Recording) -> np.ndarray:
    """True where nothing was recorded: all channels are NaN, or some are and the file marks the stretch as bad."""
    missing, rows = np.zeros(recording.signal.shape[1], bool), recording.layout.brain
    n_holes = None  # among the channels, at each sample
    if rows and not is_finite(recording.signal):
        n_holes = sum((np.isnan(recording.signal[row]) for row in rows), np.zeros(len(missing), np.int32))
        missing |= n_holes == len(rows)
    for event in filter(is_bad, recording.events):
        start, stop = stretch_of(event, recording.layout.sfreq)
        span = slice(max(0, start), max(0, stop))
        if event.name.casefold() == _NOT_RECORDED:
            missing[span] = True
        elif n_holes is not None:
            missing[span] |= n_holes[span] > 0
    return missing


def with_breaks(recording: Recording) -> Recording:
    """Gathers the breaks that boundary events and missing samples show, beside those that the reader found."""
    sfreq, n_times = recording.layout.sfreq, recording.signal.shape[1]
    boundaries = [event for event in recording.events if _BOUNDARY.fullmatch(event.name)]
    missing = _missing(recording)
    found = [
        *recording.breaks,
        *(int(np.ceil(event.onset * sfreq - 0.25)) for event in boundaries),  # EEGLAB's lie between two samples
        *(np.flatnonzero(np.diff(missing)) + 1).tolist(),
    ]
    if not found and not missing.any():
        return recording
    return replace(
        recording,
        events=tuple(event for event in recording.events if not _BOUNDARY.fullmatch(event.name)),
        breaks=tuple(sorted({sample for sample in found if 0 < sample < n_times})),
        missing=missing if missing.any() else None,
    )


def stretches(recording: Recording) -> list[tuple[int, int]]:
    """The first and the end sample of each unbroken stretch of signal."""
    edges = pairwise([0, *recording.breaks, recording.signal.shape[1]])
    return [(start, stop) for start, stop in edges if recording.missing is None or not recording.missing[start]]


def break_note(recording: Recording) -> str:
    """A sentence on where the recording breaks; empty if it does not."""
    if not (starts := [start / recording.layout.sfreq for start, _ in stretches(recording)[1:]]):
        return ""
    where = listing((f"{start:.5g}" for start in starts), 5)
    breaks = "1 break" if len(starts) == 1 else f"{len(starts)} breaks"
    return f"{recording.origin} has {breaks} in time, at {where} s. No filter, trial or window crosses one."


def unbroken_pieces(recording: Recording) -> list[Recording]:
    """A recording for each unbroken stretch, so that no later step can reach across a break."""
    recording = with_breaks(recording)
    sfreq, spans = recording.layout.sfreq, stretches(recording)
    if not recording.breaks or not spans:
        return [recording] if spans else []
    starts, total = [start for start, _ in spans], sum(stop - start for start, stop in spans)
    events: list[list[Event]] = [[] for _ in spans]
    lost = []
    for event in recording.events:
        first, last = stretch_of(event, sfreq)
        place = max(0, int(np.searchsorted(starts, first, "right")) - 1)
        if is_bad(event):
            for number in range(place, int(np.searchsorted(starts, last))):
                events[number].append(event)
        elif recording.missing is not None and 0 <= first < len(recording.missing) and recording.missing[first]:
            lost.append(Lost(event.name, IN_A_GAP))
        else:
            events[place].append(event)
    if note := break_note(recording):
        recording = recording.noting(note)
    recording = losing(recording, lost)
    return [
        replace(
            recording,
            signal=recording.signal[:, start:stop],
            events=tuple(event._replace(onset=event.onset - start / sfreq) for event in piece_events),
            targets=None if recording.targets is None else recording.targets[:, start:stop],
            rejected=None if recording.rejected is None else recording.rejected[start:stop],
            clock=None if recording.clock is None else recording.clock + start / sfreq,
            notes=() if number else recording.notes,
            lost=() if number else recording.lost,
            why_lost=() if number else recording.why_lost,
            breaks=(),
            missing=None,
            stamps=None,
            piece=Piece(start / sfreq, (stop - start) / total, start > 0, stop < recording.signal.shape[1]),
        )
        for number, ((start, stop), piece_events) in enumerate(zip(spans, events, strict=True))
    ]
