"""A recording of a BIDS data set, with what its sidecars say.

The sidecars are read here and not by MNE-BIDS, which needs them in the exact form of the standard.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import mne

from eegbench.data.channels import clean_name
from eegbench.data.readers.any_file import settled
from eegbench.data.readers.bids_channels import ListedChannels, apply_channels, apply_electrodes
from eegbench.data.readers.bids_description import with_description
from eegbench.data.readers.bids_layout import (
    applies_to,
    ending_of,
    entities_of,
    folders_above,
    inherited_sidecars,
    merged_json,
    sidecars_in,
)
from eegbench.data.readers.eeglab import read_header
from eegbench.data.readers.event_tables import AS_HEADED, name_column, with_table_of_events
from eegbench.data.readers.event_times import EventTiming, time_unit
from eegbench.data.readers.library_errors import reading
from eegbench.data.readers.mne_files import from_file, options_for, read_mne
from eegbench.data.readers.options import Reading
from eegbench.data.readers.text_table import NoRows, TextTable, read_table
from eegbench.data.recording import Recording
from eegbench.errors import UserError, listing
from eegbench.notes import Note

ENDINGS = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".mefd")
_OF_ELECTRODES = ("electrodes.tsv", "coordsystem.json")


class Sidecars(NamedTuple):
    """The tables and JSON files of one recording."""

    recording: Path
    root: Path
    encoding: str | None = None

    def paths(self) -> list[Path]:
        """The nearest first. The files of electrodes may name a cap, as `acq-`, that the recording does not name."""
        entities = entities_of(self.recording)
        ignored = ("space",) if "acq" in entities else ("space", "acq")
        of_electrodes = (
            path
            for folder in folders_above(self.recording, self.root)
            for path in sidecars_in(folder)
            if ending_of(path) in _OF_ELECTRODES and applies_to(path, entities, ignored)
        )
        return list(dict.fromkeys([*inherited_sidecars(self.recording, self.root), *of_electrodes]))

    def named(self, ending: str) -> list[Path]:
        return [path for path in self.paths() if ending_of(path) == ending]

    def table(self, ending: str) -> TextTable | None:
        """The nearest, unless that has no rows."""
        may_have_units = ending == "events.tsv"  # a channel's row may look like a row of units
        try:
            return next((read_table(path, self.encoding, may_have_units) for path in self.named(ending)), None)
        except NoRows:
            return None

    def description(self, ending: str) -> dict[str, Any]:
        return merged_json(self.named(ending), self.encoding)

    def strays(self) -> list[Path]:
        """The tables of events and channels in the recording's folder that belong to no file there."""
        folder = self.recording.parent
        named = [entities_of(path) for path in folder.iterdir() if ending_of(path).partition(".")[0].endswith("eeg")]
        return [
            path
            for path in sidecars_in(folder)
            if ending_of(path) in ("events.tsv", "channels.tsv")
            and entities_of(path).get("task", "").casefold()
            in ("", entities_of(self.recording).get("task", "").casefold())
            and not any(applies_to(path, entities) for entities in named)
        ]


def _apply_places(info: mne.Info, sidecars: Sidecars) -> list[Note]:
    """From the first table of electrodes that can be used."""
    notes: list[Note] = []
    for path in sidecars.named("electrodes.tsv") if "eeg" in info.get_channel_types() else ():
        space = entities_of(path).get("space")
        systems = [other for other in sidecars.named("coordsystem.json") if entities_of(other).get("space") == space]
        try:
            table = read_table(path, sidecars.encoding, may_have_units=False)
            notes = apply_electrodes(info, table, merged_json(systems, sidecars.encoding))
        except UserError as error:  # most electrodes have their place by their name
            notes = [Note(f"The places of the electrodes were not used. {error}", "electrodes_unused")]
        if not notes:
            break
    return notes


def _continuous(
    sidecars: Sidecars, table: TextTable | None, how: Reading
) -> tuple[list[Recording], ListedChannels | None, list[str]]:
    path = sidecars.recording
    with reading(path):
        options, notes = options_for(path, how)
        maxshield = {"allow_maxshield": True} if path.suffix.lower() == ".fif" else {}
        raw = mne.io.read_raw(path, **maxshield | options)
        listed, of_channels = apply_channels(raw.info, table) if table else (None, [])
        notes = [*notes, *of_channels, *_apply_places(raw.info, sidecars)]
        return [from_file(raw, path, how, listed.column("units") if listed else ())], listed, notes


def _epochs(
    sidecars: Sidecars, table: TextTable | None, how: Reading
) -> tuple[list[Recording], ListedChannels | None, list[str]]:
    """EEGLAB's epochs, which bring their own events."""
    epochs = read_mne(sidecars.recording, how)
    if table is None:
        return epochs, None, []
    layout = epochs[0].layout
    info = mne.create_info(layout.names, layout.sfreq, "eeg")
    info["bads"] = list(epochs[0].bads)
    listed, notes = apply_channels(info, table)
    channels = tuple(
        channel.model_copy(update={"name": clean_name(name), "kind": channel.kind if kind == "eeg" else kind})
        for channel, name, kind in zip(layout.channels, info.ch_names, info.get_channel_types(), strict=True)
    )
    layout, bads = layout.model_copy(update={"channels": channels}), tuple(map(clean_name, info["bads"]))
    return [replace(epoch, layout=layout, bads=bads) for epoch in epochs], listed, list(notes)


def _levels_note(table: TextTable, description: Mapping[str, Any], column: str) -> Iterator[Note]:
    about = next((about for key, about in description.items() if table.find(key) == table.find(column)), None)
    levels = about.get("Levels") if isinstance(about, dict) else None
    if isinstance(levels, dict) and any(code.isdecimal() for code in levels):
        meanings = (
            f"{code} is {str(level.get('Description') if isinstance(level, dict) else level)[:60]}"
            for code, level in levels.items()
        )
        yield Note(f"By events.json, the event {listing(meanings, 12)}.", "event_levels", "minor")


def _with_events(recording: Recording, sidecars: Sidecars, column: str | None, timing: EventTiming) -> Recording:
    table, description = sidecars.table("events.tsv"), sidecars.description("events.json")
    if table is None:
        if column and not sidecars.named("events.tsv"):
            raise UserError(f"dataset.events_column needs an events.tsv, and {recording.origin} has none.")
        return recording
    name, names = table.path.name, column or name_column(table)
    if recording.is_epoch:
        if column:
            raise UserError(f"{recording.origin} holds epochs, which {name} cannot label. Unset dataset.events_column.")
        text = f"{recording.origin}: its epochs take their class from their own events, and {name} was not used."
        return recording.noting(Note(text, "events_unused", "minor"))
    if not names:
        text = f"{name} was not used, as it has no column trial_type or value. dataset.events_column can name one of"
        return recording.noting(Note(f"{text}: {listing(table.columns)}.", "events_unused"))
    if entities_of(sidecars.recording).get("split", "1").lstrip("0") != "1" and "split" not in entities_of(table.path):
        raise UserError(f"{name} times the events of all parts of {recording.origin}. Join the parts into one file.")
    for key, about in description.items():
        if table.find(key) and isinstance(about, dict) and time_unit(about.get("Units")):
            table.units[table.require(key)] = about["Units"]
    recording = with_table_of_events(recording, table, column, timing, bids=True)
    notes = (*recording.notes, *_levels_note(table, description, names))
    return replace(recording, notes=notes, has_all_events=bool(column))


def read_bids(
    path: Path,
    root: Path,
    how: Reading,
    column: str | None = None,
    timing: EventTiming = AS_HEADED,
    with_events: bool = True,
) -> list[Recording]:
    """One recording, or one an epoch. `column` and `timing` are for its events.tsv, which is read `with_events`."""
    sidecars = Sidecars(path, root, how.encoding)
    table = sidecars.table("channels.tsv")
    with reading(path):
        holds_epochs = path.suffix.lower() == ".set" and int(read_header(path)["trials"]) > 1
    recordings, listed, notes = (_epochs if holds_epochs else _continuous)(sidecars, table, how)
    if strays := [stray.name for stray in sidecars.strays()]:
        text = f"{listing(strays, 4)} was not used: by its name it belongs to no recording beside it. Rename it."
        notes.append(Note(text, "stray_sidecars"))
    first = replace(recordings[0], notes=(*notes, *recordings[0].notes))
    if with_events:
        first = _with_events(first, sidecars, column, timing)
    first = with_description(first, sidecars.description(f"{ending_of(path).partition('.')[0]}.json"), listed, how)
    return settled([first, *(replace(epoch, stated=first.stated) for epoch in recordings[1:])], how)
