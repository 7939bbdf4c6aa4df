"""Which of the channels that a file calls EEG are EEG. Most formats call any channel so, a tracker's too."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from eegbench.data.channels import clean_name, standard_channel
from eegbench.data.recording import Channel, Layout
from eegbench.errors import listing
from eegbench.notes import Note

_NUMBERED = re.compile(r".*(eeg|ecog|electrode).*|(ch|chan|channel|[a-z]{0,3})[ _.#-]*\d+", re.IGNORECASE)
_AXIS = re.compile(r"(?i:[va]?[xyz]|.+[ _.:-][va]?[xyz])|.*[a-z]{3}[XYZ]")
_ALIKE, _MOST_SAMPLES = 3.0, 100_000  # the factor by which electrodes may differ in size


def _has_a_place(channel: Channel) -> bool:
    """A bipolar channel such as `C3-P3` has two."""
    ends = re.split(r"\s*[-–/:]\s*", re.sub(r"(?i)^eeg[\s_:.-]*", "", channel.name))
    return channel.position is not None or (len(ends) >= 2 and all(map(standard_channel, ends[:2])))


def rows_without_evidence(layout: Layout, vouched: Collection[str] = ()) -> list[int]:
    """Channels of the kind EEG that stay out, unless the user has `vouched` for them by name.

    Beside a majority of electrodes with a place, these are all without one. Beside a majority of numbered
    electrodes, they are those with no number; and beside any electrode, those named like an axis.
    """
    names, rows = layout.names, layout.rows_of_kind("eeg")
    placed = {row for row in rows if _has_a_place(layout.channels[row])}
    spellings = {clean_name(name).casefold() for name in vouched}
    unclear = {row for row in rows if row not in placed and clean_name(names[row]).casefold() not in spellings}
    numbered = {row for row in unclear if _NUMBERED.fullmatch(names[row])}
    staying = set(unclear)
    if placed or numbered:
        staying -= {row for row in unclear - numbered if _AXIS.fullmatch(names[row])}
    if len(placed | numbered) > len(staying - numbered):
        staying -= {row for row in staying - numbered if not re.search(r"\d", names[row])}
    return sorted(unclear if len(placed) > len(staying) else unclear - staying)


def left_out_note(names: Sequence[str], key: str) -> Note:
    """Says which channels stay out, and that `key` lets them in."""
    return Note(
        f"Left out of the model's input, with no place on the scalp or other sign of EEG: {listing(names, 12)}. "
        f"To let one in, set {key}={{{names[0]}:eeg}}.",
        "no_evidence_of_eeg",
    )


def resembles_electrodes(signal: np.ndarray, row: int, electrodes: Sequence[int]) -> bool:
    """Whether a channel is as large and as rough as the electrodes, and so likely to be one more of them."""
    values = np.nan_to_num(signal[:, :_MOST_SAMPLES][[row, *electrodes[:16]]], posinf=0, neginf=0).astype(float)
    if len(values) < 2 or values.shape[1] < 2:
        return False
    sizes = np.column_stack([values.std(1), np.diff(values).std(1)])
    usual = np.median(sizes[1:], axis=0)
    return bool(((usual / _ALIKE < sizes[0]) & (sizes[0] < usual * _ALIKE)).all())
