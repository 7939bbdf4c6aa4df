"""Channel names across spellings, and their places on the scalp."""

import re
from collections.abc import Sequence
from functools import cache

import mne
import numpy as np

from eegbench.data.recording import Channel, Layout

MONTAGE = "colin27_1005"
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_DECORATION = re.compile(r"^eeg[\s_:-]*|[\s_-]+(ref|le|avg|ar|a1|a2|m1|m2)$|[.\s]+$", re.IGNORECASE)
_KIND_IN_NAME = {
    "eog": re.compile(r"eog", re.IGNORECASE),
    "emg": re.compile(r"emg", re.IGNORECASE),
    "ecg": re.compile(r"e[ck]g", re.IGNORECASE),
    "stim": re.compile(r"^(status|trig|sti\b|stim|marker|event)", re.IGNORECASE),
    "misc": re.compile(r"^(acc|gyr|aux|right aux|resp|gsr|temp|exg\d$|analog|force)", re.IGNORECASE),
}


@cache
def _standard_channels() -> dict[str, Channel]:
    montage = mne.channels.make_standard_montage(MONTAGE)
    to_head = mne.channels.compute_native_head_t(montage)
    return {
        name.casefold(): Channel(name=name, position=as_position(mne.transforms.apply_trans(to_head, place)))
        for name, place in montage.get_positions()["ch_pos"].items()
    }


def as_position(place: np.ndarray) -> tuple[float, float, float] | None:
    x, y, z = np.round(place, 5).tolist()
    return (x, y, z) if np.isfinite(place).all() and place.any() else None


def standard_channel(name: str) -> Channel | None:
    """The 10-05 electrode that a name such as `Fc5.`, `EEG C3-REF` or `T3` stands for."""
    bare = _DECORATION.sub("", name.strip()).casefold()
    return _standard_channels().get(_OLD_NAMES.get(bare, bare))


def clean_name(name: str) -> str:
    standard = standard_channel(name)
    return standard.name if standard else " ".join(name.split())


def rows_named(layout: Layout, names: Sequence[str]) -> list[int]:
    return layout.rows([name if name in layout.names else clean_name(name) for name in names])


def describe_channels(channels: Sequence[Channel]) -> tuple[Channel, ...]:
    """Give channels their standard names and places. Many formats call every channel EEG; names say more."""
    names = [clean_name(channel.name) for channel in channels]
    described = []
    for channel, name in zip(channels, names, strict=True):
        kind, position = channel.kind, channel.position
        if kind == "eeg":
            kind = next((other for other, pattern in _KIND_IN_NAME.items() if pattern.search(name)), kind)
        if kind == "eeg" and (standard := standard_channel(name)):
            position = standard.position
        if names.count(name) > 1 or kind in ("ecog", "seeg", "dbs"):  # a grid's T3 is not the scalp's
            name = channel.name.strip()
        described.append(Channel(name=name, kind=kind, position=position if kind == "eeg" else None))
    return tuple(described)


def scalp_info(channels: Sequence[Channel], sfreq: float = 100.0) -> mne.Info:
    """MNE's description of channels that all have a position."""
    info = mne.create_info([channel.name for channel in channels], sfreq, "eeg")
    places = {channel.name: channel.position for channel in channels}
    return info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
