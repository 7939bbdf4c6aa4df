"""What is wrong with a signal, or looks it."""

import numpy as np

from eegbench.data.recording import Recording
from eegbench.errors import UserError


def check_signal(recording: Recording) -> Recording:
    """Refuse what cannot be decoded, and name what looks wrong."""
    layout, origin = recording.layout, recording.origin
    if not layout.brain:
        raise UserError(f"{origin} has no EEG or ECoG channel. Name the kinds in dataset.channel_kinds.")
    if not np.isfinite(recording.signal.sum(dtype=float)):
        row, sample = np.argwhere(~np.isfinite(recording.signal))[0]
        raise UserError(
            f"{origin} holds NaN or infinite values, first in channel {layout.names[row]} at "
            f"{sample / layout.sfreq:.2f} s. Repair the file or add the channel to dataset.exclude."
        )
    for note in amplitude_notes(recording):
        recording = recording.noting(f"{origin}: {note}")
    return recording


def amplitude_notes(recording: Recording) -> list[str]:
    rows, names = recording.layout.brain, recording.layout.names
    spread = np.array([recording.signal[row].std() for row in rows])
    notes = []
    if flat := [names[row] for row, value in zip(rows, spread, strict=True) if value == 0]:
        notes.append(f"flat channels: {', '.join(flat)}.")
    if spread.any() and not 0.1 <= (typical := np.median(spread[spread > 0])) <= 1e4:
        notes.append(f"a typical amplitude of {typical:.2g} µV is implausible; check dataset.unit.")
    if len(rows) > 3 and (
        loud := [names[row] for row, value in zip(rows, spread, strict=True) if value > 10 * np.median(spread) > 0]
    ):
        notes.append(f"implausibly large, at over ten times the others' amplitude: {', '.join(loud)}.")
    return notes
