"""From the codes on a trigger channel to events."""

import numpy as np

from eegbench.data.recording import Event

_EDGE_SECONDS = 0.002  # how long the lines of a port may disagree; at least one sample


def _runs(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, length and code of each stretch of one code."""
    starts = np.flatnonzero(np.concatenate([[True], codes[1:] != codes[:-1]]))
    return starts, np.diff(starts, append=len(codes)), codes[starts]


def without_flicker(codes: np.ndarray, sfreq: float) -> tuple[np.ndarray, int]:
    """The codes with their flickers mended, and how many there were.

    The lines of a parallel port do not switch at the same instant, so a pulse may start or end with a moment of some
    of its bits. A pulse may also drop out for a moment, and a line may spike.
    """
    _, lengths, values = _runs(codes)
    longest_edge = max(1, round(_EDGE_SECONDS * sfreq))
    if len(values) < 2 or lengths.min() > longest_edge:
        return codes, 0
    distinct, kinds = np.unique(values, return_inverse=True)
    shares = np.bincount(kinds, lengths) / len(codes)
    idle = distinct[shares.argmax()] if shares.max() > 0.5 else 0
    before, after = np.append(idle, values[:-1]), np.append(values[1:], idle)
    is_alone = (before == idle) & (after == idle)
    spiking = np.unique(values[is_alone & (lengths <= longest_edge)])[:256]
    usual = {value: np.median(lengths[is_alone & (values == value)]) for value in spiking}
    is_pulse = (values != idle) & (values != 0) & (lengths > longest_edge)
    pulse_before, pulse_after = np.append(False, is_pulse[:-1]), np.append(is_pulse[1:], False)
    mended = values.copy()
    for run in np.flatnonzero(lengths <= longest_edge):
        value, its_bits_show = values[run], not values[run] & ~(before[run] | after[run])
        if pulse_before[run] and before[run] == after[run] and its_bits_show:
            mended[run] = before[run]
        elif value == idle:
            continue
        elif pulse_after[run] and its_bits_show:
            mended[run] = after[run]
        elif pulse_before[run] and its_bits_show:
            mended[run] = before[run]
        elif is_alone[run] and usual.get(value, 0) >= 4 * longest_edge:
            mended[run] = idle
    return np.repeat(mended, lengths), int(np.count_nonzero(mended != values))


def trigger_events(codes: np.ndarray, sfreq: float) -> tuple[list[Event], int]:
    """An event for each new code but 0, named by its number; and the number of flickers that were passed over."""
    codes, n_flickers = without_flicker(codes, sfreq)
    starts, lengths, values = _runs(codes)
    is_new = values != 0
    if np.mean(codes == 0) > 0.1 and len(values) > 2:
        # A code that shows again when a second line, such as a button's, is released has not been sent anew.
        covered = (values[2:] == values[:-2]) & (values[1:-1] & values[2:] == values[2:])
        is_new[2:] &= ~covered
    events = [
        Event(start / sfreq, str(value), length / sfreq if length > 1 else 0.0)
        for start, length, value in zip(*(column[is_new].tolist() for column in (starts, lengths, values)), strict=True)
    ]
    return events, n_flickers


def flicker_note(origin: str, channel: str, count: int) -> str:
    return (
        f"{origin}: {count} codes on {channel} last only a sample or so, where the pulses are longer. "
        "They were taken for flicker, and gave no events."
    )
