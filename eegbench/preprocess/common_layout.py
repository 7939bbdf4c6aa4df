"""Bringing recordings to the same channels and rate."""

from collections import Counter
from collections.abc import Sequence

from eegbench.data.recording import Channel, Layout, Recording
from eegbench.errors import UserError, listing
from eegbench.notes import Note
from eegbench.preprocess.resampling import Resample


def common_layouts(layouts: Sequence[Layout], same_channels: bool = True) -> list[Layout]:
    """What to bring each to: the most frequent rate, and the channels that all have, in the first one's order."""
    if same_channels:
        shared = set.intersection(*({name.casefold() for name in layout.names} for layout in layouts))
        common = layouts[0].take([row for row, name in enumerate(layouts[0].names) if name.casefold() in shared])
        if not common.brain:
            raise UserError(
                f"The recordings share no channel: the first has {listing(layouts[0].names, 6)}. "
                "If each subject has electrodes of their own, set dataset.same_channels=false."
            )
    rates = Counter(layout.sfreq for layout in layouts)
    sfreq = min(rates, key=lambda rate: (-rates[rate], rate))
    rate = {"sfreq": sfreq, "band": (0.0, sfreq / 2)}
    return [(common if same_channels else layout).model_copy(update=rate) for layout in layouts]


def joint_layout(layouts: Sequence[Layout]) -> Layout:
    """The first layout, followed by the channels that only the others have."""
    channels: dict[str, Channel] = {}
    for layout in layouts:
        for channel in layout.channels:
            channels.setdefault(channel.name.casefold(), channel)
    return layouts[0].model_copy(update={"channels": tuple(channels.values())})


def separate_layouts(layouts: Sequence[Layout]) -> list[Layout]:
    """As `common_layouts`, but each keeps all its channels. They come in one order, with one spelling."""
    joint = joint_layout(common_layouts(layouts, same_channels=False))
    return [joint.take(sorted(joint.rows(layout.names))) for layout in layouts]


def conform(recording: Recording, layout: Layout) -> Recording:
    """The recording with the channels of `layout`, in its order and at its rate."""
    present, rows = recording.layout, recording.layout.rows(layout.names)
    if left_out := [name for row, name in enumerate(present.names) if row not in rows]:
        text = f"{recording.origin}: left out {listing(left_out)}, which others of the subject's files lack."
        recording = recording.noting(Note(text, "channels_that_files_lack"))
    if present.sfreq != layout.sfreq:
        text = f"{recording.origin}: resampled from {present.sfreq:g} to {layout.sfreq:g} Hz."
        recording = recording.noting(Note(text, "resampled", "minor"))
    return Resample(sfreq=layout.sfreq).apply(recording.take(rows)).relaid(layout)
