"""Which of a file's sensors are decoded, where it has several kinds: EEG or MEG, and never EMG in their place."""

from dataclasses import replace

from eegbench.data.large_signals import copied_rows
from eegbench.data.readers.options import Reading
from eegbench.data.recording import BRAIN_KINDS, MEG_KINDS, Layout, Recording
from eegbench.errors import UserError, listing
from eegbench.notes import Note

# MNE's kinds of brain signal that no model gets.
_UNDECODED = ("csd", "hbo", "hbr", "fnirs_od", "fnirs_cw_amplitude", "fnirs_fd_ac_amplitude", "fnirs_fd_phase")
_SMALLEST_CAP = 8  # beside MEG, fewer electrodes are usually on the eyes, the heart or a muscle


def _refuse_other_brain_signals(recording: Recording, how: Reading) -> None:
    layout = recording.layout
    rows = layout.rows_of_kind(*_UNDECODED)
    if rows and not layout.rows_of_kind(*BRAIN_KINDS) and not how.include and not how.targets:
        raise UserError(
            f"{recording.origin} has channels of the kind {layout.channels[rows[0]].kind}, which eegbench does not "
            f"decode: {listing(layout.take(rows).names, 6)}. To decode them as if they were EEG, call them eeg in "
            "dataset.channel_kinds. To decode other channels, name those in dataset.include."
        )


def _rows_by_sensor(layout: Layout) -> dict[str, list[int]]:
    magnetic = layout.rows_of_kind(*MEG_KINDS)
    return {"meg": magnetic, "eeg": [row for row in layout.rows_of_kind(*BRAIN_KINDS) if row not in magnetic]}


def sensors_left_out(layout: Layout, wanted: str | None = None) -> tuple[str, list[int]]:
    """Where there is both EEG and MEG: the one that stays out, as `eeg` or `meg`, and its rows."""
    rows = _rows_by_sensor(layout)
    if not all(rows.values()):
        return "", []
    chosen = wanted or ("eeg" if len(rows["eeg"]) >= min(_SMALLEST_CAP, len(rows["meg"])) else "meg")
    other = "meg" if chosen == "eeg" else "eeg"
    return other, rows[other]


def with_one_kind_of_sensor(recordings: list[Recording], how: Reading) -> list[Recording]:
    """One file's recordings without their MEG or without their electrodes, and with a note that says which."""
    layout, origin = recordings[0].layout, recordings[0].origin
    _refuse_other_brain_signals(recordings[0], how)
    if how.sensors and not _rows_by_sensor(layout)[how.sensors]:
        raise UserError(f"dataset.sensors is {how.sensors}, and {origin} has no such channel. Unset it.")
    if how.sensors and how.include:
        raise UserError("dataset.sensors and dataset.include both choose the channels. Keep one.")
    other, rows = sensors_left_out(layout, how.sensors)
    if how.include or not rows:
        return recordings
    note = Note(
        f"{origin}: it has EEG and MEG, and its {len(rows)} {other.upper()} channels were left out "
        f"({listing(layout.take(rows).names, 4)}). To decode those, set dataset.sensors={other}.",
        "sensors_left_out",
        "minor" if how.sensors else "check",
    )
    kept = [row for row in range(len(layout.channels)) if row not in rows]
    layout = layout.take(kept)
    return [replace(each, signal=copied_rows(each.signal, kept), layout=layout).noting(note) for each in recordings]
