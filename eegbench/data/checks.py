"""What is wrong with a signal, or looks it."""

from dataclasses import replace
from statistics import median

import numpy as np

from eegbench.data.breaks import is_bad, unbroken_pieces
from eegbench.data.recording import Event, Recording
from eegbench.errors import UserError, listing


def _refuse_what_is_no_signal(recording: Recording) -> None:
    layout, origin = recording.layout, recording.origin
    if not layout.brain:
        raise UserError(
            f"{origin} has no EEG or ECoG channel, and no EMG or spikes, among {listing(layout.names, 12)}. "
            "Name the kinds in dataset.channel_kinds."
        )
    with np.errstate(invalid="ignore"):
        if np.isfinite(recording.signal.sum(dtype=float)):
            return
    row, sample = np.argwhere(~np.isfinite(recording.signal))[0]
    raise UserError(
        f"{origin} holds NaN or infinite values, first in channel {layout.names[row]} at "
        f"{recording.piece.start + sample / layout.sfreq:.2f} s. Repair the file or add the channel to dataset.exclude."
    )


def check_signal(recording: Recording) -> Recording:
    """Refuse what cannot be decoded, and name what looks wrong."""
    _refuse_what_is_no_signal(recording)
    for note in amplitude_notes(recording):
        recording = recording.noting(f"{recording.origin}: {note}")
    return recording


def checked_pieces(recording: Recording, keep_bad: bool = False) -> list[Recording]:
    """The recording's unbroken stretches, each checked. Amplitudes are judged on the longest."""
    if not (pieces := unbroken_pieces(recording)):
        if not recording.is_epoch:
            raise UserError(f"{recording.origin} holds only NaN. Leave the file out.")
        # Some programs blank a rejected epoch. It stays as a flat one under a bad span, so that it is counted.
        blanked = (*recording.events, Event(0, "BAD_blank", recording.duration))
        return [replace(recording, signal=np.zeros_like(recording.signal), events=blanked, missing=None)]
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
    """Notes on flat and loud channels, and on an implausible overall size if the unit is known."""
    rows, names = recording.layout.brain, recording.layout.names
    signal = recording.signal
    if signal.size < 100_000:  # one call for a small one; a row at a time spares the memory of a large one
        spread = signal[rows].std(axis=1, dtype=float).tolist()
    else:
        spread = [float(signal[row].std(dtype=float)) for row in rows]
    notes = []
    if flat := [names[row] for row, value in zip(rows, spread, strict=True) if value == 0]:
        notes.append(f"flat channels: {', '.join(flat)}.")
    if recording.layout.rows_of_kind("spikes", "emg") == rows:  # a muscle or a neuron may be all but silent
        return notes
    if unit_is_known and any(spread):
        typical = median(value for value in spread if value > 0)
        if not 0.1 <= typical <= 1e4:
            notes.append(f"a typical amplitude of {typical:.2g} µV is implausible; check dataset.unit.")
    limit = 10 * median(spread) if len(rows) > 3 else 0
    if loud := [names[row] for row, value in zip(rows, spread, strict=True) if value > limit > 0]:
        notes.append(f"implausibly large, at over ten times the others' amplitude: {', '.join(loud)}.")
    return notes
