"""From the runs that MOABB's loaders give to recordings, with the markers, breaks and sensors that MOABB would lose."""

import sys
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.eeglab.eeglab import RawEEGLAB
from scipy import ndimage

from eegbench.data.breaks import with_breaks
from eegbench.data.onsets import Onset
from eegbench.data.readers.gdf import read_gdf
from eegbench.data.readers.mne_files import from_raw
from eegbench.data.recording import Event, Recording
from eegbench.data.sources import moabb_sets as sets
from eegbench.data.sources.moabb_access import replaced
from eegbench.data.tasks import is_named
from eegbench.data.triggers import trigger_events

_FEWEST_ZEROS = 5  # samples in a row, on all channels at once
_LONGEST_WAIT = 8.0  # seconds from a marker to the movement
_ADDS_TRIGGER = "stim_channels_with_selected_ids"


def load_runs(dataset: Any, subject: int) -> dict[str, dict[str, mne.io.BaseRaw]]:
    """By session and run. MOABB's default pipeline, and a helper of some loaders, would drop most annotations."""
    from moabb.datasets import preprocessing, utils

    def add_trigger(raw: mne.io.BaseRaw, *arguments: Any, **options: Any) -> Any:
        annotations = raw.annotations.copy()
        return getattr(utils, _ADDS_TRIGGER)(raw, *arguments, **options).set_annotations(annotations)

    loader = sys.modules[type(dataset).__module__]
    with replaced(loader, _ADDS_TRIGGER, add_trigger) if hasattr(loader, _ADDS_TRIGGER) else nullcontext():
        return dict(dataset.get_data([subject], process_pipeline=preprocessing.FixedPipeline([]))[subject])


def window_of(dataset: Any, code: str) -> tuple[float, float]:
    """The set's own trial, in seconds from the cue."""
    cue = sets.CUE_AFTER_MARKER.get(code, 0.0)
    return dataset.interval[0] - cue, dataset.interval[1] - cue


def as_recording(raw: mne.io.BaseRaw, dataset: Any, code: str, origin: str) -> Recording:
    """The events of the classes lie at the cue, and last to the end of the set's interval."""
    recording = from_raw(raw, origin)
    cues = _cues(raw, dataset, code)
    others = [
        event
        for event in (*recording.events, *_other_triggers(recording, dataset.event_id))
        if not is_named(event, dataset.event_id)
    ]
    recording = replace(recording, events=tuple(sorted({*cues, *others})))
    if code in sets.SENSORS_ALTERED or isinstance(raw, RawEEGLAB):  # the sensors' numbers were taken for µV
        recording.signal[recording.layout.rows_of_kind("misc")] *= 1e6
    if code in sets.STACKED_TRIALS and cues:
        before = min(sets.STACKED_TRIALS[code], cues[0].onset)
        seams = [recording.layout.samples(cue.onset - before) for cue in cues]
        recording = replace(recording, breaks=(*recording.breaks, *seams))
    _blank_padding(recording)
    return with_breaks(recording)


def _cues(raw: mne.io.BaseRaw, dataset: Any, code: str) -> list[Event]:
    """MOABB finds the markers of the classes, so the trials are those of its own benchmarks."""
    from moabb.datasets.preprocessing import SetRawAnnotations

    marks = SetRawAnnotations(dataset.event_id, (0, 0)).transform(raw).annotations
    delay, duration = sets.CUE_AFTER_MARKER.get(code, 0.0), window_of(dataset, code)[1]
    return [
        Event(float(onset - raw.first_time + delay), str(name), duration)
        for onset, name in zip(marks.onset, marks.description, strict=True)
        if name in dataset.event_id
    ]


def _other_triggers(recording: Recording, event_id: dict[str, Any]) -> list[Event]:
    """The codes of the trigger channels that stand for no class, named by their numbers."""
    of_classes = {str(code) for codes in event_id.values() for code in np.ravel(codes)}
    events = []
    for row in recording.layout.rows_of_kind("stim"):
        codes = np.rint(np.nan_to_num(recording.signal[row])).astype(np.int64)
        events += trigger_events(codes, recording.layout.sfreq)[0]
    return [event for event in events if event.name not in of_classes]


def _blank_padding(recording: Recording) -> None:
    """Loaders put zeros between the epochs that they join, and where a file has NaN. Those are no signal."""
    is_zero = np.ones(recording.signal.shape[1], bool)
    for row in recording.layout.brain:
        is_zero &= recording.signal[row] == 0
    _blank(recording, recording.layout.brain, ndimage.binary_opening(is_zero, np.ones(_FEWEST_ZEROS, bool)))


def _blank(recording: Recording, rows: list[int], where: np.ndarray) -> None:
    for row in rows:
        recording.signal[row, where] = np.nan


def for_targets(recording: Recording, raw: mne.io.BaseRaw, dataset: Any, code: str) -> Recording:
    """The sensors hold NaN where they measured nothing. A trial lasts to the next, to hold all movement."""
    events = (event._replace(duration=0.0) if event.name in dataset.event_id else event for event in recording.events)
    recording = replace(recording, events=tuple(events))
    if code in sets.SENSORS_ALTERED:
        _read_sensors_anew(recording, raw)
    if (is_lost := _lost_by_tracker(recording, code)).mean() > 0.5:
        flag = sets.TRACKER_FLAG[code]
        return recording.noting(f"{recording.origin}: {flag} is mostly 0, so it was not used to mask the targets.")
    _blank(recording, recording.layout.rows_of_kind("misc"), is_lost)
    return recording


def for_classes(recording: Recording, code: str) -> Recording:
    """The hand's position with its gaps bridged, since a jump into one would pass for the onset of a movement."""
    is_lost, samples = _lost_by_tracker(recording, code), np.arange(recording.signal.shape[1])
    for name, course in zip(recording.layout.names, recording.signal, strict=True):
        if name in sets.HAND_POSITION.get(code, ()):
            is_known = np.isfinite(course) & ~is_lost if is_lost.mean() <= 0.5 else np.isfinite(course)
            course[:] = np.interp(samples, samples[is_known], course[is_known]) if is_known.any() else 0
    return recording


def _lost_by_tracker(recording: Recording, code: str) -> np.ndarray:
    """True at the samples that the set's tracker flags as not valid."""
    flag, names = sets.TRACKER_FLAG.get(code), recording.layout.names
    return ~(recording.signal[names.index(flag)] > 0.5) if flag in names else np.zeros(recording.signal.shape[1], bool)


def _read_sensors_anew(recording: Recording, raw: mne.io.BaseRaw) -> None:
    """At their own rate. Read with the faster EEG they are resampled by FFT, which rings and spreads a NaN over all."""
    layout = recording.layout
    names = [layout.names[row] for row in layout.rows_of_kind("misc")]
    sensors = read_gdf(Path(raw.filenames[0]), preload=True, include=names)
    times = np.arange(recording.signal.shape[1]) / layout.sfreq
    for name, values in zip(sensors.ch_names, sensors.get_data(), strict=True):
        recording.signal[layout.names.index(name)] = np.interp(times, sensors.times, values)


def window_note(recording: Recording, code: str, classes: Iterable[str], window: tuple[float, float]) -> str:
    """When the hand starts to move after the markers, and whether the trials hold that. Empty if it is not known."""
    channels, classes = sets.HAND_POSITION.get(code, ()), list(classes)
    markers = np.array([event.onset for event in recording.events if is_named(event, classes)])
    if not channels or not set(channels) <= set(recording.layout.names) or len(markers) < 2:
        return ""
    onset = Onset(channels=channels, within=min(_LONGEST_WAIT, float(np.median(np.diff(markers)))))
    moved = onset.align(recording, classes)
    onsets = np.array([event.onset for event in moved.events if is_named(event, classes)])
    if len(onsets) < len(markers) / 2:
        return f"{recording.origin}: after most markers the hand shows no clear start of a movement."
    delays = onsets - markers[np.searchsorted(markers, onsets, "right") - 1]
    share = np.mean((window[0] <= delays) & (delays < window[1]))
    return (
        f"{recording.origin}: the hand starts to move a median {np.median(delays):.1f} s after the marker, and the "
        f"window of {window[0]:g} to {window[1]:g} s holds that start in {share:.0%} of the trials. To count from the "
        f"movement, set dataset.onset={{channels:[{','.join(channels)}],within:{onset.within:.0f}}}."
    )
