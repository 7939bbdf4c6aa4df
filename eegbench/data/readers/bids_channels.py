"""What the tables of a BIDS recording say of its channels: kinds, units, marks and places."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import mne
import numpy as np

from eegbench.data.channels import clean_name, standard_channel
from eegbench.data.readers.text_table import MISSING, TextTable
from eegbench.errors import listing
from eegbench.notes import Note
from eegbench.text import plain_spelling

_KINDS = {
    **{kind: kind for kind in ("eeg", "ecog", "seeg", "dbs", "eog", "emg", "ecg")},
    **{"veog": "eog", "heog": "eog", "ekg": "ecg", "trig": "stim", "stim": "stim", "trigger": "stim"},
}
_NO_VOLTAGE = re.compile("misc|ref|resp|gsr|temp|ppg|audio|eyegaze|pupil|sysclock|adc|dac|pd|other|meg|hlu|fiterr")
# The coordinate systems whose x points to the right ear, and those whose x points to the nose.
_X_TO_THE_RIGHT = ("captrak", "elektaneuromag", "neuromagelektamegin", "acpc", "scanras", "mni", "fsaverage")
_X_TO_THE_NOSE = ("ctf", "eeglab", "4dbti", "kityokogawa")
_METRES_IN = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_HEAD_RADIUS = 0.095  # metres


class ListedChannels(NamedTuple):
    """A table with a row for each channel, and the row of each channel of the recording."""

    table: TextTable
    rows: list[int | None]

    def column(self, name: str) -> list[str]:
        """A cell for each channel of the recording; empty where the table says nothing."""
        cells = self.table.strings(name) if self.table.find(name) else [""] * len(self.table)
        return ["" if row is None or cells[row].casefold() in MISSING else cells[row] for row in self.rows]


def _key(name: str) -> str:
    """A spreadsheet turns the name 01 into 1."""
    return str(int(name)) if name.isdecimal() else clean_name(name).casefold()


def matched_by_name(table: TextTable, names: Sequence[str]) -> ListedChannels:
    """In any usual spelling, and in any order."""
    listed = table.strings("name").tolist()
    # MNE numbers the channels that share a name.
    if len(listed) == len(names) and all(
        row in (name, name.rpartition("-")[0]) for name, row in zip(names, listed, strict=True)
    ):
        return ListedChannels(table, list(range(len(names))))
    rows = {_key(name): row for row, name in enumerate(listed)} | {name: row for row, name in enumerate(listed)}
    return ListedChannels(table, [rows.get(name, rows.get(_key(name))) for name in names])


def _naming_note(listed: ListedChannels, names: Sequence[str]) -> list[Note]:
    table, found = listed.table, [row for row in listed.rows if row is not None]
    unlisted = [name for name, row in zip(names, listed.rows, strict=True) if row is None]
    absent = [name for row, name in enumerate(table.strings("name")) if row not in found and name not in MISSING]
    findings = [f"lacks {listing(unlisted, 8)}"] if unlisted else []
    findings += [f"lists {listing(absent, 8)}, which the recording lacks"] if absent else []
    findings += ["has the channels in another order than the recording"] if found != sorted(found) else []
    text = f"{table.path.name} {', and '.join(findings)}. The recording's own names were kept. Check which are right."
    return [Note(text, "listed_channels_differ")] if findings else []


def apply_channels(info: mne.Info, table: TextTable) -> tuple[ListedChannels, list[Note]]:
    """Gives MNE's channels the names, kinds and marks of a channels.tsv."""
    listed, names = matched_by_name(table, info.ch_names), table.strings("name").tolist()
    are_numbered = not any(map(standard_channel, info.ch_names)) and set(listed.rows) == {None}
    if are_numbered and len(set(names)) == len(names) == len(info.ch_names):
        text = f"{table.path.name} names the channels, which the recording calls {listing(info.ch_names, 3)}."
        mne.rename_channels(info, dict(zip(info.ch_names, names, strict=True)))
        listed, notes = matched_by_name(table, names), [Note(f"{text} They were taken in order.", "renamed_channels")]
    else:
        notes = _naming_note(listed, info.ch_names)
    types = {
        name: plain_spelling(kind) for name, kind in zip(info.ch_names, listed.column("type"), strict=True) if kind
    }
    kinds = {name: _KINDS.get(kind, "misc") for name, kind in types.items() if not kind.startswith("meg")}
    info.set_channel_types(kinds, on_unit_change="ignore")
    if unknown := [
        f"{name} ({kind})" for name, kind in types.items() if kind not in _KINDS and not _NO_VOLTAGE.match(kind)
    ]:
        text = f"{table.path.name}: the type of {listing(unknown, 6)} is none of BIDS's, and was taken for misc."
        notes.append(Note(f"{text} dataset.channel_kinds can say otherwise.", "channel_type_unknown"))
    status = dict(zip(info.ch_names, map(plain_spelling, listed.column("status")), strict=True))
    info["bads"] = [name for name, word in status.items() if word == "bad" or (word != "good" and name in info["bads"])]
    if odd := [f"{name} ({word})" for name, word in status.items() if word not in ("good", "bad", "")]:
        text = f"{table.path.name}: the status of {listing(odd, 6)} is neither good nor bad, and was not used."
        notes.append(Note(f"{text} dataset.exclude leaves a channel out.", "channel_status"))
    return listed, notes


def _to_head(system: Mapping[str, Any]) -> np.ndarray | None:
    """The 4 by 4 matrix to MNE's head frame: from the nasion and the ears, or else from the system's name."""
    landmarks = system.get("AnatomicalLandmarkCoordinates") or system.get("FiducialsCoordinates")
    name = str(system.get("EEGCoordinateSystem", "")).casefold()
    if name.startswith(_X_TO_THE_RIGHT):
        return np.eye(4)
    if name.startswith(_X_TO_THE_NOSE):
        return np.asarray(mne.transforms.rotation(z=np.pi / 2))
    try:
        points = {key.upper()[:3]: np.array(point, float).reshape(3) for key, point in (landmarks or {}).items()}
        return np.asarray(mne.transforms.get_ras_to_neuromag_trans(points["NAS"], points["LPA"], points["RPA"]))
    except (KeyError, ValueError, TypeError, AttributeError):
        return None


def apply_electrodes(info: mne.Info, table: TextTable, system: Mapping[str, Any]) -> list[Note]:
    """Gives MNE's EEG channels the places of an electrodes.tsv, whose coordsystem.json holds `system`."""
    if (to_head := _to_head(system)) is None or not all(table.find(name) for name in ("name", "x", "y", "z")):
        text = f"{table.path.name} was not used: it needs name, x, y and z, and a coordsystem.json that says where the"
        return [Note(f"{text} nose and the ears are.", "electrodes_unused", "minor")]
    places = mne.transforms.apply_trans(to_head, np.column_stack([table.numbers(axis) for axis in "xyz"]))
    radii = np.linalg.norm(places, axis=1)
    if not (radii > 0).any():
        return []
    size = _METRES_IN.get(str(system.get("EEGCoordinateUnits")), _HEAD_RADIUS / np.median(radii[radii > 0]))
    for channel, row in zip(info["chs"], matched_by_name(table, info.ch_names).rows, strict=True):
        if row is not None and radii[row] > 0:
            channel["loc"][:3] = places[row] * size
    return []
