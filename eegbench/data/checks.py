"""What is wrong with a signal, or looks it."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from eegbench.data.breaks import is_bad, unbroken_pieces
from eegbench.data.channels import marked_rows
from eegbench.data.large_signals import copied_rows, is_finite
from eegbench.data.recording import Event, Recording
from eegbench.errors import UserError, listing
from eegbench.notes import Note, prefixed

_MOST_WINDOWS = 60


def _refuse_what_is_no_signal(recording: Recording) -> None:
    layout, origin = recording.layout, recording.origin
    if not layout.brain:
        raise UserError(
            f"{origin} has no EEG or ECoG channel, and no EMG or spikes, among {listing(layout.names, 12)}. "
            "Name the kinds in dataset.channel_kinds."
        )
    if is_finite(recording.signal):
        return
    row = next(row for row, values in enumerate(recording.signal) if not np.isfinite(values).all())
    sample = np.isfinite(recording.signal[row]).argmin()
    raise UserError(
        f"{origin} holds NaN or infinite values, first in channel {layout.names[row]} at "
        f"{recording.piece.start + sample / layout.sfreq:.2f} s. Repair the file or add the channel to dataset.exclude."
    )


def _without_holes_in_marked_channels(recording: Recording) -> Recording:
    """Some programs fill a bad channel with NaN. It is mended or left out later, so zeros serve as well."""
    rows = marked_rows([recording])
    if np.isfinite(recording.signal[rows]).all():
        return recording
    signal = copied_rows(recording.signal, list(range(len(recording.signal))))
    signal[rows] = np.nan_to_num(signal[rows], posinf=0, neginf=0)
    return replace(recording, signal=signal)


def check_signal(recording: Recording) -> Recording:
    """Refuse what cannot be decoded, and name what looks wrong."""
    _refuse_what_is_no_signal(recording)
    for note in amplitude_notes(recording):
        recording = recording.noting(prefixed(recording.origin, note))
    return recording


def checked_pieces(recording: Recording, keep_bad: bool = False) -> list[Recording]:
    """The recording's unbroken stretches, each checked. Amplitudes are judged on the longest."""
    if not (pieces := unbroken_pieces(recording)):
        if not recording.is_epoch:
            raise UserError(f"{recording.origin} holds only NaN. Leave the file out.")
        # Some programs blank a rejected epoch. It stays as a flat one under a bad span, so that it is counted.
        blanked = (*recording.events, Event(0, "BAD_blank", recording.duration))
        return [replace(recording, signal=np.zeros_like(recording.signal), events=blanked, missing=None)]
    pieces = [_without_holes_in_marked_channels(piece) for piece in pieces]
    longest = max(pieces, key=lambda piece: piece.signal.shape[1])
    for number, piece in enumerate(pieces):
        if piece is longest:
            piece = check_signal(piece)
        else:
            _refuse_what_is_no_signal(piece)
        pieces[number] = replace(
            piece, events=tuple(event for event in piece.events if not (keep_bad and is_bad(event)))
        )
    return pieces


def amplitude_notes(recording: Recording, unit_is_known: bool = True) -> list[str]:
    """Notes on flat and loud channels, and on an implausible overall size if the unit is known.

    Channels that the file marks as bad have a note of their own.
    """
    rows, names = recording.layout.brain, recording.layout.names
    signal = recording.signal
    if signal.size < 100_000:  # one call for a small one; a row at a time spares the memory of a large one
        spread = signal[rows].std(axis=1, dtype=float).tolist()
    else:
        spread = [float(signal[row].std(dtype=float)) for row in rows]
    notes: list[str] = []
    marked = marked_rows([recording])
    if flat := [names[row] for row, value in zip(rows, spread, strict=True) if value == 0 and row not in marked]:
        notes.append(Note(f"flat channels: {', '.join(flat)}.", "flat_channels"))
    if recording.layout.rows_of_kind("spikes", "emg") == rows:  # a muscle or a neuron may be all but silent
        return notes
    if unit_is_known and any(spread):
        typical = median(value for value in spread if value > 0)
        if not 0.1 <= typical <= 1e4:
            text = f"a typical amplitude of {typical:.2g} µV is implausible; check dataset.unit."
            notes.append(Note(text, "implausible_amplitude", "grave"))
    limit = 10 * median(spread) if len(rows) > 3 else 0
    if loud := [names[row] for row, value in zip(rows, spread, strict=True) if value > limit > 0 and row not in marked]:
        text = f"implausibly large, at over ten times the others' amplitude: {', '.join(loud)}."
        notes.append(Note(text, "loud_channels"))
    return notes


def sampled_windows(recordings: Sequence[Recording], rows: Sequence[int]) -> np.ndarray:
    """(windows, rows, times) from all over the recordings: whole seconds, or whole epochs where those are shorter."""
    lengths = [recording.signal.shape[1] for recording in recordings]
    length = min(max(8, recordings[0].layout.samples(1.0)), max(lengths))
    starts = [(number, start) for number, n in enumerate(lengths) for start in range(0, n - length + 1, length)]
    chosen = [starts[place] for place in np.unique(np.linspace(0, len(starts) - 1, _MOST_WINDOWS).astype(int))]
    return np.array([recordings[number].signal[list(rows), start : start + length] for number, start in chosen], float)


def sizes_of(windows: np.ndarray) -> np.ndarray:
    """Each channel's usual deviation within a window, which offsets, drifts and rare artefacts hardly change."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.median(np.nan_to_num([window.std(axis=1) for window in windows]), axis=0))
