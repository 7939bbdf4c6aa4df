"""Recordings from MNE's objects and from the files that MNE reads."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from eegbench.data.breaks import OUTSIDE, is_bad, losing, with_breaks, with_events, with_timed_events
from eegbench.data.channels import as_position, clean_name
from eegbench.data.clocks import Clock
from eegbench.data.large_signals import OnDisk, new_signal
from eegbench.data.readers import edf, eeglab, headers
from eegbench.data.readers.building import as_epochs, channel_gains, described_recording, label_or_nothing, stating
from eegbench.data.readers.curry import acceptance_notes, read_curry
from eegbench.data.readers.gdf import read_gdf
from eegbench.data.readers.identities import with_identities
from eegbench.data.readers.library_errors import reading
from eegbench.data.readers.mne_options import checked_options
from eegbench.data.readers.options import Reading, known_unit
from eegbench.data.readers.session_files import session_header
from eegbench.data.readers.struct_events import eeglab_events
from eegbench.data.readers.structs import inner, text_of
from eegbench.data.recording import Channel, Event, Identity, Lost, Recording, Stated
from eegbench.errors import UserError, listing, suggest
from eegbench.memory import require_memory
from eegbench.notes import Note

AS_STATED = Reading()
_GDF_REJECTED = "1023"
_VALUES_AT_ONCE = 500_000  # few enough for the cache
_PIECES_A_WRITE = 16  # a scratch file is slow to take a little for each row
MEG_UNITS = {"mag": "T", "grad": "T/m"}
# MNE reads what is left of a cut-off file and only warns.
_BRAINVISION_BYTES = {"short": 2, "int": 4, "single": 4}
_BRAINVISION_FACTORS = {"µV": 1e-6, "uV": 1e-6, "mV": 1e-3, "nV": 1e-9, "µS": 1e-6, "uS": 1e-6}


class Units(NamedTuple):
    """For each channel: the unit that the file states, and the factor by which MNE has multiplied its numbers."""

    stated: Sequence[str | None]
    factors: Sequence[float]


def options_for(path: Path, how: Reading) -> tuple[dict[str, Any], list[str]]:
    """The arguments for MNE's reader, and notes on those that were worked out. No option reaches it another way."""
    given, suffix = checked_options(how.reader_options, path), path.suffix.lower()
    if suffix in edf.SUFFIXES:  # triggers and annotations are read anew
        edf.EdfFile.open(path)  # its messages on a broken header are clearer than MNE's
        return {"stim_channel": None, "encoding": "latin1"} | given, []
    if suffix == ".vhdr":
        overrides, notes = headers.brainvision_files(path)
        return given | {"overrides": overrides | (given.get("overrides") or {})}, notes
    if suffix == ".cnt" and "data_format" not in given and _reader_of(path) is mne.io.read_raw_cnt:
        options, notes = headers.neuroscan_format(path)
        return options | given, notes
    return given, []


def _reader_of(path: Path) -> Callable[..., Any]:
    """Where two formats share an ending, MNE would try both and report neither's error."""
    if path.suffix.lower() == ".cnt":
        with path.open("rb") as file:
            return mne.io.read_raw_ant if file.read(4) in (b"RIFF", b"RF64") else mne.io.read_raw_cnt
    if path.suffix.lower() == ".gdf":
        return read_gdf
    return read_curry if path.suffix.lower() in (".dat", ".cdt") else mne.io.read_raw


def is_named_as_epochs(path: Path) -> bool:
    """Whether it has the ending that MNE asks for in a FIF file of epochs."""
    return bool(re.search(r"[-_]epo\.fif(\.gz)?$", path.name))


def read_mne(path: Path, how: Reading = AS_STATED) -> list[Recording]:
    """A file of any format that MNE reads: one recording, or one an epoch."""
    with reading(path):
        options, notes = options_for(path, how)
        if path.suffix.lower() == ".set":
            recordings, notes = _read_eeglab(path, how, options)
        elif is_named_as_epochs(path):
            recordings = from_epochs(mne.read_epochs(path, **options), path.name, how)
        else:
            try:
                content = _reader_of(path)(path, **options)
                if isinstance(content, mne.BaseEpochs):  # Curry's
                    recordings, notes = from_epochs(content, path.name, how), acceptance_notes(content, path.name)
                else:
                    recordings = [from_file(content, path, how)]
            except ValueError as error:
                if "No raw data" not in str(error):
                    raise
                recordings = from_epochs(mne.read_epochs(path), path.name, how)
    return [replace(recording, notes=(*notes, *recording.notes)) for recording in recordings]


def _read_eeglab(path: Path, how: Reading, options: dict[str, Any]) -> tuple[list[Recording], list[str]]:
    header = eeglab.read_header(path)
    is_by_field = how.label_column in (fields := inner(header, "event"))
    if how.label_column and is_by_field:
        header = eeglab.named_by(header, how.label_column)
    elif how.label_column and int(header["trials"]) > 1:
        raise UserError(
            f"The events of {path.name} have no field {how.label_column}. {suggest(how.label_column, fields)}"
        )
    with eeglab.beside_its_own_signal(path, header) as (readable, notes):
        eeglab.check_sizes(readable, header)
        if int(header["trials"]) > 1:
            recordings = _eeglab_epochs(readable, header, how, options)
        else:
            recording = from_file(mne.io.read_raw_eeglab(readable, **options), readable, how)
            if is_by_field:
                events = eeglab_events("", header["event"]).events(recording.layout.sfreq)
                recording = replace(recording, events=(), lost=(), why_lost=(), has_all_events=True)
                recording = with_events(recording, events)
            recordings = [recording]
    stated = Stated(reference=eeglab.reference_of(header))
    identity = Identity(text_of(header.get("subject")), text_of(header.get("session")))
    return [replace(stating(recording, stated), identity=identity) for recording in recordings], notes


def _eeglab_epochs(path: Path, header: dict[str, Any], how: Reading, options: dict[str, Any]) -> list[Recording]:
    n_epochs = int(header["trials"])
    numbered = np.column_stack([np.arange(n_epochs), np.zeros(n_epochs, int), np.ones(n_epochs, int)])
    epochs = mne.read_epochs_eeglab(path, numbered, {"epoch": 1}, **options)
    n_channels = len(epochs.ch_names)
    template, gains = _describe(epochs.info, Units(["uV"] * n_channels, [1e-6] * n_channels), path.name, how)
    found = eeglab.epoch_events(header)
    if n_nameless := sum(all(event.name == "boundary" or is_bad(event) for event in events) for events in found):
        note = f"{path.name}: {n_nameless} of {n_epochs} epochs have no event at time 0, and so no class."
        template = template.noting(Note(note, "epochs_without_class"))
    stretch = epochs.info["sfreq"] / template.layout.sfreq  # 1, unless dataset.sfreq corrects the file
    start = epochs.tmin
    recordings = as_epochs(template, epochs.get_data() * gains, [""] * n_epochs, start * stretch)
    return [
        replace(recording, events=tuple(event._replace(onset=(event.onset - start) * stretch) for event in events))
        for recording, events in zip(recordings, found, strict=True)
    ]


def check_whole(raw: mne.io.BaseRaw, path: Path) -> None:
    """MNE takes BrainVision's length from the size of its data file, whatever that is."""
    if path.suffix.lower() == ".vhdr":
        header, data = headers.brainvision_header(path), Path(raw.filenames[0])
        frame = raw.info["nchan"] * _BRAINVISION_BYTES.get(raw.orig_format, 4)
        stated = re.search(r"(?m)^DataPoints=(\d+)", header)
        ragged = "DataFormat=BINARY" in header and data.stat().st_size % frame
        ragged = ragged and not session_header(path)  # a live session may be killed while it writes a sample
        if ragged or not raw.n_times or (stated and int(stated[1]) > raw.n_times):
            raise UserError(f"The file {data}, which belongs to {path.name}, is cut off. Copy it again.")


def _units_of(raw: mne.io.BaseRaw, path: Path) -> Units | None:
    suffix, n_channels = path.suffix.lower(), len(raw.ch_names)
    if suffix in (".set", ".cnt"):
        return Units(["uV"] * n_channels, [1e-6] * n_channels)
    if suffix == ".vhdr":
        stated = headers.brainvision_units(path)
        if len(stated) == n_channels:
            return Units(stated, [_BRAINVISION_FACTORS.get(unit, 1) for unit in stated])
    if suffix in (*edf.SUFFIXES, ".gdf"):
        extras = raw._raw_extras[0]
        stated = headers.gdf_units(path, extras["nchan"]) if suffix == ".gdf" else edf.EdfFile.open(path).units
        return Units([stated[row] for row in _rows_in_file(raw, path)], extras["units"][:n_channels])
    return None


def _rows_in_file(raw: mne.io.BaseRaw, path: Path) -> list[int]:
    """Each channel's place among the file's signals; `reader_options` may have left some out."""
    chosen = raw._raw_extras[0]["sel"][: len(raw.ch_names)].tolist()
    signals = edf.EdfFile.open(path).signals if path.suffix.lower() in edf.SUFFIXES else None
    return [signals.index(number) for number in chosen] if signals else list(chosen)


def _cropped_events(raw: mne.io.BaseRaw, path: Path, how: Reading) -> list[Lost]:
    """MNE leaves out the markers that lie outside the signal, and does not say which."""
    suffix = path.suffix.lower()
    if suffix == ".vhdr":
        markers = options_for(path, how)[0]["overrides"].get("marker_fname", path.with_suffix(".vmrk"))
        if not markers or not (path.parent / markers).is_file():
            return []
        listed = mne.read_annotations(path.parent / markers, raw.info["sfreq"])
    elif suffix == ".set":
        listed = mne.read_annotations(path)
    else:
        return []
    late = listed.onset > (raw.n_times + 0.5) / raw.info["sfreq"]
    if (
        suffix == ".vhdr"
        and late.sum() > max(2, len(listed) / 5)
        and "DataPoints=" not in headers.brainvision_header(path)
    ):
        names = ", ".join(f"{name} ({count})" for name, count in Counter(listed.description[late]).most_common(4))
        raise UserError(
            f"{late.sum()} of the {len(listed)} markers of {path} lie after the end of its signal: {names}. Either the "
            "data file is cut off, or the markers are another recording's. Copy the files again."
        )
    return [Lost(str(name), OUTSIDE) for name in listed.description[late | (listed.onset + listed.duration < -0.01)]]


def from_file(raw: mne.io.BaseRaw, path: Path, how: Reading, sidecar_units: Sequence[str] = ()) -> Recording:
    """As `from_raw`, with what only the file itself can tell. `sidecar_units` stand in where it states none."""
    check_whole(raw, path)
    units = _units_of(raw, path)
    if units and len(sidecar_units) == len(units.stated):
        units = units._replace(
            stated=[
                in_file if known_unit(in_file) else in_sidecar
                for in_file, in_sidecar in zip(units.stated, sidecar_units, strict=True)
            ]
        )
    recording = from_raw(raw, path.name, how, units)
    if path.suffix.lower() == ".vhdr":
        in_header = Stated(reference=headers.brainvision_reference(path), notch=headers.brainvision_notch(path))
        recording = stating(recording, in_header)
    if path.suffix.lower() == ".gdf" and (n_marked := sum(event.name == _GDF_REJECTED for event in recording.events)):
        note = f"{path.name}: the code {_GDF_REJECTED} marks {n_marked} trials as rejected. They were not left out."
        recording = recording.noting(Note(note, "marked_trials"))
    if path.suffix.lower() not in edf.SUFFIXES:
        return losing(recording, _cropped_events(raw, path, how))
    file, n_times, rows = edf.EdfFile.open(path), recording.signal.shape[1], _rows_in_file(raw, path)
    for row in recording.layout.rows_of_kind("stim"):
        recording.signal[row] = file.codes(rows[row], n_times)
    events, starts = file.annotations(how.encoding)
    clock = file.clock(starts, n_times, how.shortest_break)
    if clock is None and raw.info["sfreq"] != recording.layout.sfreq:  # dataset.sfreq corrects the file
        stretch = raw.info["sfreq"] / recording.layout.sfreq
        events = [Event(onset * stretch, name, duration * stretch) for onset, name, duration in events]
    recording = replace(recording, events=(), stamps=clock, breaks=clock.breaks if isinstance(clock, Clock) else ())
    return with_breaks(with_timed_events(stating(recording, Stated(notch=file.notch)), events))


def _stated_in(info: mne.Info) -> Stated:
    """Where a file names no filter, MNE gives 0 Hz and half the rate."""
    is_averaged = any(
        projector["active"] and "average eeg" in projector["desc"].casefold() for projector in info["projs"]
    )
    highpass, lowpass = (round(float(info[name] or 0), 4) for name in ("highpass", "lowpass"))
    return Stated(
        reference="average" if is_averaged else "custom" if info["custom_ref_applied"] else None,
        highpass=highpass if highpass > 0 else None,
        lowpass=lowpass if 0 < lowpass < 0.999 * info["sfreq"] / 2 else None,
    )


def _idle_projectors(info: mne.Info, origin: str) -> list[str]:
    if not (idle := [projector["desc"] for projector in info["projs"] if not projector["active"]]):
        return []
    note = f"{origin}: its projectors were not applied ({listing(idle, 3)}). To use them, save it after apply_proj()."
    return [Note(note, "unused_projectors")]


def _describe(info: mne.Info, units: Units | None, origin: str, how: Reading) -> tuple[Recording, np.ndarray]:
    """A recording without its signal, and what turns MNE's values into µV."""
    kinds, names = info.get_channel_types(), how.renamed(info.ch_names, origin)
    has_units = units is not None
    if units is None:  # MNE keeps volts and teslas
        units = Units([MEG_UNITS.get(kind, "V") for kind in kinds], [1.0] * len(kinds))
    elif Path(origin).suffix.lower() == ".vhdr":  # MNE takes a voltage that it cannot spell for something else
        unread = [known_unit(unit) and unit not in ("V", *_BRAINVISION_FACTORS) for unit in units.stated]
        kinds = ["eeg" if is_voltage else kind for kind, is_voltage in zip(kinds, unread, strict=True)]
    channels = [
        Channel(name=name, kind=kind, position=as_position(entry["loc"][:3]))
        for name, kind, entry in zip(names, kinds, info["chs"], strict=True)
    ]
    recording = described_recording(channels, how.rate(info["sfreq"], origin), origin, how, units.stated)
    if has_units and not how.unit and not any(known_unit(units.stated[row]) for row in recording.layout.brain or [0]):
        note = f"{origin} states no unit; its numbers were taken as µV. Set dataset.unit if not."
        recording = recording.noting(Note(note, "no_unit"))
    stated = [
        unit if channel.kind in MEG_UNITS else known_unit(unit) or ("uV" if has_units else "V")
        for unit, channel in zip(units.stated, recording.layout.channels, strict=True)
    ]
    gains = channel_gains(recording.layout, stated, origin, how) / np.asarray(units.factors, float)
    gains[np.array(info.get_channel_types()) == "stim"] = 1  # MNE has not scaled these
    bads = tuple(clean_name(names[info.ch_names.index(name)]) for name in info["bads"])
    subject = str((info["subject_info"] or {}).get("his_id") or "")
    identity = Identity("" if subject == "X" else subject)  # EDF's sign for none
    recording = replace(
        recording, bads=bads, identity=identity, notes=(*recording.notes, *_idle_projectors(info, origin))
    )
    return stating(recording, _stated_in(info)), gains[:, None]


def _read_in_pieces(raw: mne.io.BaseRaw, gains: np.ndarray, signal: np.ndarray) -> None:
    """MNE resamples the slower channels of an EDF or GDF file piece by piece, so each of those is read whole."""
    rows, extras, step = np.arange(len(gains)), raw._raw_extras[0], max(1, _VALUES_AT_ONCE // len(gains))
    is_slower = np.zeros(len(rows), bool)
    if not raw.preload and extras and "max_samp" in extras:
        is_slower = extras["n_samps"][extras["sel"][raw._read_picks[0]]] != extras["max_samp"]
        step += -step % int(extras["max_samp"])  # whole records
    for row in rows[is_slower]:
        signal[row] = raw.get_data([row])[0] * gains[row]
    picks, others = (rows[~is_slower], rows[~is_slower]) if is_slower.any() else (None, slice(None))
    starts = range(0, 0 if is_slower.all() else raw.n_times, step)
    for first in range(0, len(starts), _PIECES_A_WRITE):
        group = starts[first : first + _PIECES_A_WRITE]
        pieces = [(raw.get_data(picks, start, start + step) * gains[others]).astype(np.float32) for start in group]
        signal[others, group[0] : group[-1] + step] = np.hstack(pieces)


def from_raw(raw: mne.io.BaseRaw, origin: str, how: Reading = AS_STATED, units: Units | None = None) -> Recording:
    """MNE's raw data as a recording in µV. `origin` is what messages call it."""
    if units is None and raw.filenames and raw.filenames[0] and "units" in raw._raw_extras[0] and raw._orig_units:
        # An EDF file that someone else opened: MNE gives the file's own numbers for a unit that it cannot spell.
        stated = [raw._orig_units.get(name, "V") for name in raw.ch_names]
        units = Units(["V" if unit in ("V", "mV", "µV", "uV") else unit for unit in stated], [1.0] * len(stated))
    recording, gains = _describe(raw.info, units, origin, how)
    signal = new_signal((len(gains), raw.n_times))
    if not isinstance(signal, OnDisk):
        require_memory(3.0 * signal.nbytes, f"Reading and filtering {origin}", "Split it into shorter files.")
    _read_in_pieces(raw, gains, signal)
    marks: Any = raw.annotations
    stretch = raw.info["sfreq"] / recording.layout.sfreq  # 1, unless dataset.sfreq corrects the file
    events = tuple(
        Event(float((onset - raw.first_time) * stretch), str(name), float(duration * stretch))
        for onset, name, duration in zip(marks.onset, marks.description, marks.duration, strict=True)
    )
    return with_breaks(replace(recording, signal=signal, events=events, first_sample=int(raw.first_samp)))


def event_names(epochs: mne.BaseEpochs) -> list[str]:
    """The name of each epoch's event. Another run may give the same code another name."""
    name_of = {code: name for name, code in epochs.event_id.items()}
    return [name_of[code] for code in epochs.events[:, 2]]


def metadata_of(epochs: mne.BaseEpochs) -> dict[str, np.ndarray]:
    """Its columns, with a value for each epoch."""
    table = epochs.metadata
    return {} if table is None else {name: table[name].to_numpy(object) for name in table}


def from_epochs(epochs: mne.BaseEpochs, origin: str, how: Reading = AS_STATED) -> list[Recording]:
    """A recording for each of MNE's epochs."""
    template, gains = _describe(epochs.info, None, origin, how.model_copy(update={"label_column": None}))
    signal = epochs.get_data() * gains  # first, as epochs that are not loaded yet drop their bad ones now
    onsets = epochs.events[:, 0] / float(np.ravel(epochs._raw_sfreq)[0])
    timed = len(onsets) > 1 and np.median(np.diff(epochs.events[:, 0])) > 1  # made-up epochs are just numbered
    names, columns = event_names(epochs), metadata_of(epochs)
    if how.label_column:
        if how.label_column not in columns:
            raise UserError(
                f"The metadata of {origin} have no column {how.label_column}. {suggest(how.label_column, columns)}"
            )
        names = [label_or_nothing(value) for value in columns.pop(how.label_column)]
    stretch = epochs.info["sfreq"] / template.layout.sfreq
    recordings = as_epochs(template, signal, names, epochs.tmin * stretch, onsets * stretch if timed else None)
    return with_identities(recordings, columns)
