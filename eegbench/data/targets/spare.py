"""Movement that was recorded and not chosen as a target. No model gets it, and the audit asks if the EEG copies it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from eegbench.data.recording import BRAIN_KINDS, Channel, Recording
from eegbench.data.targets.columns import Columns, holds_any
from eegbench.data.targets.mending import mended
from eegbench.data.targets.timing import on_samples
from eegbench.data.tracks import Track

_MOST_SPARE = 32  # a suit of markers has hundreds of columns
_OF_A_MOVEMENT = re.compile(
    r"(^|[\W_])[pva]?[xyz]($|[\W_\d])|pos|vel|speed|acc(?!ura)|gyr|angle|force|torque|grip|glove|emg"
    r"|hand|finger|thumb|wrist|elbow|shoulder|arm|hip|knee|ankle|foot|head|mouse|cursor",
    re.IGNORECASE,
)
_OF_THE_EYES = re.compile(r"eye|gaze|pupil|eog", re.IGNORECASE)
_BOOKKEEPING = re.compile(
    r"time|clock|latency|frame|count|index$|^(t|n|id|sample|trial|block|run)s?$|sync|ttl|trig|marker$|valid|quality"
    r"|confidence|residual|batt|imped|rssi|^(raw[ _]?)?cq|^hsi",
    re.IGNORECASE,
)


def is_measurement(name: str, values: np.ndarray) -> bool:
    """Whether a column varies like something that was measured, and is no clock, counter, flag or code."""
    known = values[np.isfinite(values)]
    if len(np.unique(known[:: 1 + len(known) // 20_000])) <= 10:
        return False
    steps = np.diff(known)
    is_one_way = min(np.mean(steps > 0), np.mean(steps < 0)) <= 0.01 * np.mean(steps != 0)
    return not is_one_way and (bool(_OF_A_MOVEMENT.search(name)) or not _BOOKKEEPING.search(name))


def is_named_emg(track: Track, name: str) -> bool:
    return track.kind == "emg" or "emg" in name.casefold()


def _spare_columns(columns: Columns, wanted: Sequence[str], chosen: Sequence[str]) -> Iterator[Track]:
    """First what the keys name, then the other columns of those tracks, then other trackers."""
    yield from (columns.made(name) for name in columns.derived if name not in chosen)
    for how in columns.derived.values():
        yield from (columns.made(name, "wave" if how.envelope else "level") for name in how.sources)
    *beside, channels = columns.tracks
    beside.sort(key=lambda track: not holds_any(track, wanted))
    for track in [*beside, channels] if chosen else beside:
        is_all_movement = bool(track.kind) or (track is not channels and holds_any(track, wanted))
        for row, name in enumerate(track.names):
            is_movement = (is_all_movement or _OF_A_MOVEMENT.search(name)) and not _OF_THE_EYES.search(name)
            if is_movement and is_measurement(name, track.values[row]):
                yield mended(track, row, columns.how, "wave" if is_named_emg(track, name) else "level")


def with_spare_columns(
    recording: Recording, columns: Columns, wanted: Sequence[str], chosen: Sequence[str]
) -> Recording:
    """Adds them as side channels, with their gaps bridged. The last of the tracks holds the recording's channels."""
    layout, samples = recording.layout, np.arange(recording.signal.shape[1])
    inputs = {name.casefold() for name in layout.take(layout.rows_of_kind(*BRAIN_KINDS) or layout.brain).names}
    spare: dict[str, np.ndarray] = {}
    for column in _spare_columns(columns, wanted, chosen):
        name = column.names[0]
        if name in spare or name.casefold() in inputs or holds_any(column, chosen):
            continue
        values = on_samples(column, recording)[0]
        if (known := np.isfinite(values)).any():
            spare[name] = np.interp(samples, samples[known], values[known]).astype(np.float32)
        if len(spare) == _MOST_SPARE:
            break
    if not spare:
        return recording
    added = [name for name in spare if name not in layout.names]
    rows = [spare.get(name, row) for name, row in zip(layout.names, recording.signal, strict=True)]
    channels = (*layout.channels, *(Channel(name=name, kind="misc") for name in added))
    return replace(
        recording,
        signal=np.array([*rows, *(spare[name] for name in added)], np.float32),
        layout=layout.model_copy(update={"channels": channels}),
        side_channels=tuple(dict.fromkeys([*recording.side_channels, *spare])),
    )
