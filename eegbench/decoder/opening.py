"""Reading a new recording as a decoder's training files were read, and heeding what the new one states."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, get_args

import mne

from eegbench.data.breaks import is_bad
from eegbench.data.profiles import profile_of
from eegbench.data.readers.any_file import format_of, read_file, settled
from eegbench.data.readers.bids_layout import root_of
from eegbench.data.readers.bids_recording import read_bids
from eegbench.data.readers.event_tables import with_listed_events
from eegbench.data.readers.event_times import EventTiming
from eegbench.data.readers.keys import refuse_idle_keys, suits
from eegbench.data.readers.mne_files import from_epochs, from_raw
from eegbench.data.readers.options import ChannelKind, Reading
from eegbench.data.readers.session_files import as_in_the_session, session_header
from eegbench.data.recording import Recording
from eegbench.data.sources.pattern import Match, find_files, side_path
from eegbench.decoder.comparing import size_ratio
from eegbench.decoder.decoder import Decoder
from eegbench.errors import UserError, listing
from eegbench.notes import Gravity, Note
from eegbench.settings import parse

_SOURCES_OF_EVENTS = ("label_column", "trigger")
# MNE's objects state their rate and unit, and need no key that finds things in a file.
_FOR_OBJECTS = (*_SOURCES_OF_EVENTS, "channel_names", "channel_kinds", "include", "keep_bad", "sensors")
_SAME_RATE = 0.01


def _noting(recordings: list[Recording], text: str, kind: str, gravity: Gravity = "check") -> list[Recording]:
    return [recordings[0].noting(Note(f"{recordings[0].origin}: {text}", kind, gravity)), *recordings[1:]]


@dataclass(frozen=True)
class _Opener:
    """`inherited` are the keys of training. The user's `keys` go before them."""

    decoder: Decoder
    read: Callable[[Reading], list[Recording]]
    inherited: dict[str, Any]
    keys: Mapping[str, Any]
    ending: str = ""
    states_kinds: bool = True

    def how(self, as_trained: bool = True) -> Reading:
        """With `as_trained`, the decoder's channels are of the kinds that they had in training."""
        channels = self.decoder.info.recorded.channels if as_trained else ()
        kinds = {channel.name: channel.kind for channel in channels if channel.kind in get_args(ChannelKind)}
        kinds = self.inherited.get("channel_kinds", {}) | kinds
        return parse(Reading, {**self.inherited, "channel_kinds": kinds, "targets": None, **self.keys}, "")

    def _without(self, *names: str) -> "_Opener":
        return replace(self, inherited={key: value for key, value in self.inherited.items() if key not in names})

    def _inherits(self, key: str) -> bool:
        return key in self.inherited and key not in self.keys

    def _as_stated(self, key: str) -> Recording | None:
        """What the file gives without that key of training; None if it cannot be read so."""
        if self._inherits(key):
            with suppress(UserError):
                return self._without(key, *_SOURCES_OF_EVENTS)._read()[0]
        return None

    def _read(self) -> list[Recording]:
        how = self.how()
        try:
            return self.read(how)
        except UserError:
            if not (source := next(filter(self._inherits, _SOURCES_OF_EVENTS), None)):
                raise
        # A new file need not have the labels that the training files had.
        text = f"the events could not be read from {getattr(how, source)}, as they were in training."
        return _noting(self._without(*_SOURCES_OF_EVENTS)._read(), text, "events_as_in_training")

    def _conflicts(self) -> dict[str, str]:
        """The keys of training that the file contradicts, each with what it states."""
        conflicts, needed = {}, set(self.decoder.channels)
        stated = self._as_stated("sfreq")
        if stated and abs(stated.layout.sfreq / self.inherited["sfreq"] - 1) > _SAME_RATE:
            conflicts["sfreq"] = f"a rate of {stated.layout.sfreq:g} Hz, where training set {self.inherited['sfreq']:g}"
        stated = self._as_stated("channel_names")
        if stated and needed & set(stated.layout.names):
            with suppress(UserError):
                pairs = zip(stated.layout.names, self._read()[0].layout.names, strict=False)
                if any(name in needed and name != given for name, given in pairs):
                    conflicts["channel_names"] = "its channels' names, in another order than training set"
        return conflicts

    def _is_of_plausible_size(self, recordings: list[Recording]) -> bool:
        info = self.decoder.info
        return size_ratio(profile_of(recordings, info.recorded, None).size, info.trained_on) is None

    def _with_fitting_unit(self, recordings: list[Recording]) -> list[Recording]:
        if not self._inherits("unit") or self._is_of_plausible_size(recordings):
            return recordings
        with suppress(UserError):
            if self._is_of_plausible_size(as_stated := self._without("unit")._read()):
                text = (
                    f"read in its own unit, since with the {self.inherited['unit']} of training its size does not fit."
                )
                return _noting(as_stated, text, "unit_of_training")
        return recordings

    def _noting_kinds(self, recordings: list[Recording]) -> list[Recording]:
        """Most formats call any channel EEG, so only another kind is a statement."""
        trained, changed = {channel.name: channel.kind for channel in self.decoder.info.recorded.channels}, []
        with suppress(UserError):
            for channel in self.read(self.how(as_trained=False))[0].layout.channels if self.states_kinds else ():
                if channel.name in trained and channel.kind not in ("eeg", trained[channel.name]):
                    changed.append(f"{channel.name} ({channel.kind}, not {trained[channel.name]})")
        text = f"it gives other types than training had to {listing(changed, 6)}. They were used as in training."
        return _noting(recordings, text, "channel_types", "grave") if changed else recordings

    def open(self) -> list[Recording]:
        """A key may have corrected the training files, so it holds for their format, and not for others."""
        conflicts, endings = self._conflicts(), {profile.ending for profile in self.decoder.info.trained_on}
        is_other_format = not self.ending or (bool(endings) and self.ending not in endings)
        opener = self._without(*conflicts) if is_other_format else self
        recordings = opener._noting_kinds(opener._with_fitting_unit(opener._read()))
        for key, statement in conflicts.items():
            if is_other_format:
                recordings = _noting(recordings, f"it states {statement}. It was read as it states.", key, "minor")
            else:
                text = f"it states {statement}. It was read as in training; if the file is right, add {key}=null."
                recordings = _noting(recordings, text, key)
        return recordings


def _inherited(decoder: Decoder, keys: Mapping[str, Any], applies: Callable[[str], bool]) -> dict[str, Any]:
    replaced = _SOURCES_OF_EVENTS if set(_SOURCES_OF_EVENTS) & set(keys) else ()
    return {
        key: value
        for key, value in decoder.info.reading.items()
        if key in Reading.model_fields and applies(key) and key not in replaced
    }


class _TableKeys(EventTiming):
    """How a table of events is read."""

    events_column: str | None = None

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Self:
        return parse(cls, {key: value for key, value in keys.items() if key in cls.model_fields}, "")


def _for_the_signal(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if key not in _TableKeys.model_fields}


def with_table(decoder: Decoder, recording: Recording, table: Path, keys: Mapping[str, Any]) -> Recording:
    """The recording with the table's events, read as in training unless `keys` say otherwise."""
    given = {**decoder.info.reading, **keys}
    how, path = _TableKeys.of(given), Path(table).expanduser()
    return with_listed_events(recording, path, how.events_column, given.get("encoding"), timing=how)


def _file_reader(
    decoder: Decoder, path: Path, keys: Mapping[str, Any], with_events: bool
) -> Callable[[Reading], list[Recording]]:
    """A file of a BIDS data set comes with its sidecars. Decoders of earlier formats read it alone, as they did."""
    root = root_of(path.absolute()) if decoder.info.trained_on and path.exists() else None
    if root is None or format_of(path) != "mne":
        return lambda how: read_file(path, how)
    reading = decoder.info.reading  # the keys for a lab's own tables say nothing of an events.tsv
    table = _TableKeys.of(keys if "events_file" in reading else {**reading, **keys})
    return lambda how: read_bids(path.absolute(), root, how, table.events_column, table, with_events)


def _table_as_in_training(decoder: Decoder, path: Path) -> Path | None:
    """The events table that lies where those of the training files lay, if any does."""
    table, pattern = (decoder.info.reading.get(key) for key in ("events_file", "pattern"))
    if not isinstance(table, str) or Path(table).is_absolute() or ".." in Path(table).parts:
        return None  # a shared decoder must not choose what is read elsewhere
    path = path.absolute()
    places = [(path.parent, Match(path))] if "{stem" in table else []
    if isinstance(pattern, str) and 0 < len(Path(pattern).parts) <= len(path.parents):
        root = path.parents[len(Path(pattern).parts) - 1]
        with suppress(UserError):
            places[:0] = [(root, match) for match in find_files(root, pattern) if match.path == path]
    return next(filter(Path.is_file, (side_path(root, table, match, "events_file") for root, match in places)), None)


def _finished(opener: _Opener, table: Path | None, keys: Mapping[str, Any]) -> list[Recording]:
    recordings, how = opener.open(), opener.how()
    if table is not None:
        recordings = [with_table(opener.decoder, recording, table, keys) for recording in recordings]
    if not how.keep_bad:
        return recordings
    return [
        replace(recording, events=tuple(event for event in recording.events if not is_bad(event)))
        for recording in recordings
    ]


def open_recordings(decoder: Decoder, path: Path, events: Path | None, keys: dict[str, Any]) -> list[Recording]:
    """Read as the training files were, unless `keys` say otherwise."""
    path = path.expanduser()
    if header := session_header(path):  # it was written for this decoder's needs, so no key of training holds
        given = {"sfreq": header.sfreq} | _for_the_signal(keys)
        opener = _Opener(decoder, partial(read_file, path), {}, given, "vhdr", states_kinds=False)
        return [as_in_the_session(recording, header) for recording in _finished(opener, events, keys)]
    has_other_events = bool(set(_SOURCES_OF_EVENTS) & set(keys))
    table = events or (None if has_other_events else _table_as_in_training(decoder, path))
    opener = _Opener(
        decoder,
        _file_reader(decoder, path, keys, with_events=table is None and not has_other_events),
        _inherited(decoder, keys, lambda key: suits(key, path)),
        _for_the_signal(keys),
        path.name.rpartition(".")[2].lower(),
        states_kinds=format_of(path) in ("mne", "xdf"),
    )
    opener.how()  # an unknown key is named before one that has no effect
    refuse_idle_keys({key: value for key, value in opener.keys.items() if key != "encoding"}, [path])
    recordings = _finished(opener, table, keys)
    if table is None and not has_other_events and (pattern := decoder.info.reading.get("events_file")):
        text = f"training took its events from {pattern}, and this file has no such table. Name one with --events."
        return _noting(recordings, text, "events_as_in_training")
    return recordings


def recordings_of(
    decoder: Decoder, given: mne.io.BaseRaw | mne.BaseEpochs, events: Path | None, keys: dict[str, Any]
) -> list[Recording]:
    """As `open_recordings`, for MNE's objects."""

    def read(how: Reading) -> list[Recording]:
        if isinstance(given, mne.BaseEpochs):
            return settled(from_epochs(given.copy().load_data(), "The epochs", how), how)
        return settled([from_raw(given, "The recording", how)], how)

    opener = _Opener(decoder, read, _inherited(decoder, keys, _FOR_OBJECTS.__contains__), _for_the_signal(keys))
    opener.how()
    refuse_idle_keys(opener.keys, [Path("MNE's object")], has_event_tables=events is not None)
    return _finished(opener, events, keys)
