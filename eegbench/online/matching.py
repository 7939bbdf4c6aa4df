"""Matching a stream's channels, rate and unit to a decoder's."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import PositiveFloat

from eegbench.data.channels import clean_name, kind_in_name
from eegbench.data.readers.building import OTHER_UNITS
from eegbench.data.readers.options import FEMTOTESLA_IN, MICROVOLTS_IN, Reading, known_unit
from eegbench.decoder.decoder import Decoder
from eegbench.decoder.recordings import needed_channels, selection
from eegbench.errors import UserError, listing, suggest
from eegbench.online.arrivals import Description
from eegbench.settings import Names, Settings
from eegbench.text import printable

_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}  # MNE-LSL states its units so


class StreamKeys(Settings):
    """The `key=value` words of `eegbench live`: what the streams do not state, or state wrongly."""

    sfreq: PositiveFloat | None = None
    unit: str | None = None
    channel_names: Names | None = None
    bad_channels: Names = ()
    classes: dict[str, Names] = {}  # noqa: RUF012 (pydantic copies it); the markers of each class

    def check(self, decoder: Decoder) -> None:
        """Refuses what does not suit this decoder, before any stream is opened."""
        if self.unit is not None and self.unit != "counts" and not known_unit(self.unit):
            raise UserError(f"unit: there is no unit {self.unit}. {suggest(self.unit, MICROVOLTS_IN)}")
        for name in self.classes:
            if decoder.info.task.continuous or name not in decoder.outputs:
                raise UserError(f"classes: the decoder has no class {name}. {suggest(name, decoder.outputs)}")


def bad_channels(decoder: Decoder, keys: StreamKeys) -> list[str]:
    """Those that the keys name, as the decoder spells them. One that it does not read needs no mending."""
    known = {spelling.casefold(): name for name in decoder.channels for spelling in (clean_name(name), name)}
    for name in keys.bad_channels:
        if name.casefold() not in known:
            raise UserError(f"bad_channels: the decoder has no channel {name}. {suggest(name, decoder.channels)}")
    named = {known[name.casefold()] for name in keys.bad_channels}
    return [name for name in needed_channels(decoder) if name in named]


@dataclass(frozen=True)
class Match:
    """How a stream's rows are to be understood."""

    names: tuple[str, ...]  # each once
    sfreq: float
    gains: np.ndarray  # what turns each row's numbers into µV; NaN where no unit is known
    is_voltage: np.ndarray
    rows: list[int | None]  # of each of the decoder's channels
    notes: tuple[str, ...]

    def rows_in(self, other: "Match") -> list[int | None]:
        """For each of this stream's rows, the same channel's in a stream that has taken its place."""
        places = {clean_name(name).casefold(): row for row, name in enumerate(other.names)}
        places |= {name.casefold(): row for row, name in enumerate(other.names)}
        return [places.get(name.casefold(), places.get(clean_name(name).casefold())) for name in self.names]


def _told_apart(names: Sequence[str], decoder: Decoder, origin: str) -> list[str]:
    needed, seen, apart = {name.casefold() for name in needed_channels(decoder)}, Counter[str](), []
    for name in names:
        key = name.casefold() if name.casefold() in needed else clean_name(name).casefold()
        seen[key] += 1
        if seen[key] > 1 and key in needed:
            raise UserError(f"{origin} has two channels named {name}. Name them all in order: channel_names=[...].")
        apart.append(name if seen[key] == 1 else f"{name} ({seen[key]})")
    return apart


def _names(stream: Description, decoder: Decoder, keys: StreamKeys, origin: str) -> tuple[list[str], list[str]]:
    """The stream's own names come first. Those that training gave to its files serve where they are of no use."""
    stated = [printable(label).strip() or str(number) for number, label in enumerate(stream.labels, 1)]
    if len(keys.channel_names or ()) > len(stated):
        raise UserError(f"channel_names has more names than the {len(stated)} channels of {origin}.")
    if keys.channel_names:
        return Reading(channel_names=keys.channel_names).renamed(stated, origin), []
    inherited, known = decoder.info.reading.get("channel_names"), {name.casefold() for name in decoder.channels}
    if any({name.casefold(), clean_name(name).casefold()} & known for name in stated):
        return stated, []
    if inherited and len(inherited) <= len(stated):
        note = f"{origin} names none of the decoder's channels. They were named in order, as the training files' were."
        return Reading(channel_names=inherited).renamed(stated, origin), [note]
    has = f"It has: {listing(stated, 8)}." if any(stream.labels) else f"Its {len(stated)} channels have no names."
    raise UserError(
        f"{origin} has none of the decoder's channels. {has} Give their names in the amplifier's order, as in "
        f"channel_names=[{','.join(decoder.channels[:3])},...]."
    )


def _gains(stream: Description, decoder: Decoder, keys: StreamKeys, rows: list[int | None]) -> np.ndarray:
    """A channel that states no unit has that of the decoder's other channels."""
    if unit := keys.unit or ("counts" if decoder.info.reading.get("unit") == "counts" else None):
        return np.full(len(stream.units), MICROVOLTS_IN[known_unit(unit) or unit])
    factors = MICROVOLTS_IN | FEMTOTESLA_IN
    gains = np.array([factors.get(known_unit(unit) or _POWERS_OF_TEN.get(unit, unit), np.nan) for unit in stream.units])
    known = [gains[row] for row in rows if row is not None and np.isfinite(gains[row])]
    return np.where(np.isnan(gains), known[0] if known else np.nan, gains)


def match_stream(stream: Description, decoder: Decoder, keys: StreamKeys) -> Match:
    """Refuses a stream that cannot serve the decoder, and names the key that would mend it."""
    origin = f"The stream {printable(stream.name)}"
    names, notes = _names(stream, decoder, keys, origin)
    names = _told_apart(names, decoder, origin)
    rows, sfreq = selection(decoder, names, origin), keys.sfreq or stream.sfreq
    if not sfreq > 0:
        raise UserError(f"{origin} states no sampling rate. Give it in Hz, as in sfreq={decoder.sfreq:g}.")
    if sfreq != decoder.sfreq:
        notes.append(f"{origin} is resampled from {sfreq:g} Hz to the decoder's {decoder.sfreq:g} Hz.")
    if sfreq < decoder.sfreq and sfreq / 2 < decoder.info.layout.band[1]:
        notes.append(f"It holds nothing above {sfreq / 2:g} Hz, and the decoder was trained with higher frequencies.")
    is_voltage = [
        row in rows or not (unit.casefold() in OTHER_UNITS or kind_in_name(name) in ("misc", "stim"))
        for row, (name, unit) in enumerate(zip(names, stream.units, strict=True))
    ]
    gains = np.where(is_voltage, _gains(stream, decoder, keys, rows), 1.0)
    return Match(tuple(names), sfreq, gains, np.array(is_voltage), rows, tuple(notes))
