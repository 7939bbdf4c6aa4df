"""Channel names across spellings, and their places on the scalp."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache, lru_cache

import mne
import numpy as np

from eegbench.data.recording import Channel, Layout, Recording

MONTAGE = "colin27_1005"
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_DECORATION = re.compile(r"^(eeg|raw)[\s_:.-]*|[\s_-]+(ref|le|avg|ar|a1|a2|m1|m2)$|[.\s]+$", re.IGNORECASE)
# What amplifiers and programs record beside the EEG. Each pattern is tried at the start of a name, after any "EEG.".
_NO_SIGNAL = (
    r"marker[ _]?(index|type)|event[ _]?(date|duration)|trigger[ _]?time",  # Emotiv, OpenViBE
    r"(original|unix|lsl|system|device)?[ _]?time|clock|date|elapsed|seconds|millis|t$",
    r"(sample|packet|package|frame|serial|seq(uence)?)s?[ _.]?(count(er)?|index|idx|num(ber)?|no|id|#)?$",
    r".*counter|cnt$",
    r"(index|idx|id|n|no|row|epoch|trial|block|subject|session|run)([ _]?(id|index|number|no))?$|unnamed",
    r"(raw[ _]?)?cq|eq[._]|hsi|.*quality|.*contact|.*impedance|imp[ _.\d]|validation|interpolated|headband|is[ _]?good",
    r"batt|.*battery|rssi|acc|gyr|mag(net|[ _.]?[xyz])|mot[._]|quat|imu|roll|pitch|yaw",
    r"(pos|vel)(ition|ocity)?[ _.]?[xyz]?$",
    r"aux|right aux|resp|gsr|eda$|ppg|spo2|heart|pulse|temp($|[ _\d]|erature)|exg\d$|analog|digital|force|other|optics",
    r"(pow|pm|fe|mc)\.|((low|mid|high)[ _]?)?(delta|theta|alpha|beta|gamma)|attention|meditation|blink|fwbuffer",
)
_KIND_IN_NAME = {
    "eog": re.compile(r"eog", re.IGNORECASE),
    "emg": re.compile(r"emg", re.IGNORECASE),
    "ecg": re.compile(r"e[ck]g", re.IGNORECASE),
    "misc": re.compile(rf"^(eeg\.)?({'|'.join(_NO_SIGNAL)})", re.IGNORECASE),
    "stim": re.compile(
        r"^(eeg\.)?(status|trig|trg|sti\b|stim|event|annotation|(label|class|condition|cue|target|task)(e?s)?"
        r"([ _.]?(id|code|name|label|num(ber)?|\d))?$)|marker",
        re.IGNORECASE,
    ),
}
_MOTION = re.compile(r"acc(?!ura)|gyr|imu|quat|^mot|head|\b(roll|pitch|yaw)", re.IGNORECASE)
_MUSCLE = re.compile(
    r"^([lr][ _.-]?)?(rf|bf|vm|vl|st|ta|gm|gl|mg|lg|sol|ecr|ecu|fcr|fcu|fds|fdp|edc|fdi|apb)([ _.-]?[lr\d])?$"
    r"|femor|vast[uo]|[bt]r?iceps|tibial|gastroc|soleus|semitend|deltoid|(flex|extens)or|brachi|pector|glute|trapez",
    re.IGNORECASE,
)


@cache
def _standard_channels() -> dict[str, Channel]:
    montage = mne.channels.make_standard_montage(MONTAGE)
    to_head = mne.channels.compute_native_head_t(montage)
    return {
        name.casefold(): Channel(name=name, position=as_position(mne.transforms.apply_trans(to_head, place)))
        for name, place in montage.get_positions()["ch_pos"].items()
    }


def as_position(place: np.ndarray) -> tuple[float, float, float] | None:
    """A channel's position, or None where MNE has NaN or zeros for an unknown one."""
    x, y, z = np.round(place, 5).tolist()
    return (x, y, z) if np.isfinite(place).all() and place.any() else None


@lru_cache(maxsize=4096)
def standard_channel(name: str) -> Channel | None:
    """The 10-05 electrode that a name such as `Fc5.`, `EEG C3-REF` or `T3` stands for."""
    bare = _DECORATION.sub("", name.strip()).casefold()
    return _standard_channels().get(_OLD_NAMES.get(bare, bare))


def clean_name(name: str) -> str:
    """The standard spelling of an electrode's name; any other name with its spacing tidied."""
    standard = standard_channel(name)
    return standard.name if standard else " ".join(name.split())


@lru_cache(maxsize=4096)
def kind_in_name(name: str) -> str | None:
    """What a channel's name says that it is, if that is not EEG."""
    return next((kind for kind, pattern in _KIND_IN_NAME.items() if pattern.search(name.strip())), None)


def is_side_channel(channel: Channel) -> bool:
    """Whether it records something that may leak into the EEG: the body's motion, a muscle or the heart."""
    return channel.kind in ("emg", "ecg") or (channel.kind == "misc" and bool(_MOTION.search(channel.name)))


def kind_of_unplaced(names: Sequence[str], signal: np.ndarray, in_counts: bool) -> str:
    """What a recording's channels are, if none is a scalp electrode and nothing states their kind.

    An amplifier's counts may be whole and positive too, but they do not keep returning to zero.
    """
    if all(_MUSCLE.search(name) for name in names):
        return "emg"
    return "spikes" if in_counts and not (signal < 0).any() and (signal == 0).any() else "eeg"


def with_kind(layout: Layout, rows: Sequence[int], kind: str) -> Layout:
    """The layout with these channels as that kind."""
    channels = [
        channel.model_copy(update={"kind": kind}) if row in rows else channel
        for row, channel in enumerate(layout.channels)
    ]
    return layout.model_copy(update={"channels": tuple(channels)})


def rows_named(layout: Layout, names: Sequence[str]) -> list[int]:
    """The rows of these channels, in any usual spelling."""
    return layout.rows([name if name in layout.names else clean_name(name) for name in names])


def marked_rows(recordings: Sequence[Recording]) -> list[int]:
    """The first recording's brain channels that any of the recordings marks as bad."""
    layout, marked = recordings[0].layout, {name for recording in recordings for name in recording.bads}
    if not marked:
        return []
    names = layout.names
    # A grid may have both a T3 and a T7, so a name that stands in the layout means that channel alone.
    spellings = {clean_name(name).casefold() for name in marked if name not in names}
    return [row for row in layout.brain if names[row] in marked or clean_name(names[row]).casefold() in spellings]


def describe_channels(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """Give channels their standard names and places. Many formats call every channel EEG; names say more."""
    names = [clean_name(channel.name) for channel in channels]
    described, counts = [], Counter(names)
    for channel, name in zip(channels, names, strict=True):
        kind, position = channel.kind, channel.position
        if kind == "eeg":
            kind = kind_in_name(name) or kind
        standard = standard_channel(name) if kind == "eeg" else None
        if standard:
            position = standard.position
        if counts[name] > 1 or kind in ("ecog", "seeg", "dbs"):  # a grid's T3 is not the scalp's
            name = channel.name.strip()
        described.append(Channel(name=name, kind=kind, position=position if kind == "eeg" else None))
    return tuple(described)


def scalp_info(channels: Sequence[Channel], sfreq: float = 100.0) -> mne.Info:
    """MNE's description of channels that all have a position."""
    info = mne.create_info([channel.name for channel in channels], sfreq, "eeg")
    places = {channel.name: channel.position for channel in channels}
    return info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
