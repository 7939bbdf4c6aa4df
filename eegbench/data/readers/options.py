"""What a file may not say of itself. It is asked for, never guessed in silence."""

import re
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, NonNegativeFloat, PositiveFloat

from eegbench.data.channels import clean_name
from eegbench.errors import UserError
from eegbench.settings import Names, Settings

ChannelKind = Literal["eeg", "ecog", "seeg", "spikes", "mag", "grad", "eog", "emg", "ecg", "stim", "misc"]
MICROVOLTS_IN = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3, "counts": 1.0}
FEMTOTESLA_IN = {"T": 1e15, "pT": 1e3, "fT": 1.0, "T/m": 1e13, "T/cm": 1e15, "fT/cm": 1.0, "fT/mm": 10.0}  # or fT/cm
# A µ may be the Greek letter, or come mangled from UTF-8 or Shift JIS.
_PREFIXES = {"V": "", "mV": "m|milli", "uV": "u|µ|μ|mu|mc|micro|mikro|âµ|î¼|\x83ê|\ufffd", "nV": "n|nano"}
_SPELLINGS = {unit: re.compile(rf"({prefix})(v|volts?|voltios?)") for unit, prefix in _PREFIXES.items()}
_SLOWEST, _FASTEST = 0.01, 1e6  # Hz


def known_unit(name: object) -> str | None:
    """The key of `MICROVOLTS_IN` that a spelling such as `microvolts` stands for."""
    plain = re.sub(r"[ \t\0_.()\[\]-]", "", str(name).lower())
    return next((unit for unit, spelling in _SPELLINGS.items() if spelling.fullmatch(plain)), None)


def _key(channel: str) -> str:
    return clean_name(channel).casefold()


class Unknown(UserError):
    """The file does not hold what `key` must give."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key, self.message = key, message

    def __str__(self) -> str:
        return self.message


class Reading(Settings):
    """The keys of a data set that say how a single file is read."""

    sfreq: PositiveFloat | None = None
    unit: (
        Annotated[Literal["V", "mV", "uV", "nV", "counts"], BeforeValidator(lambda name: known_unit(name) or name)]
        | None
    ) = None
    channel_names: Names | None = None
    encoding: str | None = None
    stream: str | None = None
    trigger: str | None = None
    label_column: str | None = None
    include: Names | None = None
    channel_kinds: dict[str, ChannelKind] | None = None
    sensors: Literal["eeg", "meg"] | None = None
    shortest_break: NonNegativeFloat = 0.02  # seconds; a shorter dropout is bridged
    keep_bad: bool = False
    reader_options: dict[str, Any] | None = None

    data: str | None = None
    header_file: Names | None = None
    axes: tuple[Literal["trials", "channels", "times"], ...] | None = None
    labels: str | None = None
    onsets: str | None = None
    start: float = 0.0
    targets: Names | None = None

    @property
    def labelled_by_path(self) -> bool:
        """Whether a file's place gives its class, so that it needs no labels of its own."""
        return False

    @property
    def target_channels(self) -> tuple[str, ...]:
        """The channels that hold targets, or what those are derived from."""
        return self.targets or ()

    def rate(self, stated: float | None, file: str) -> float:
        if (rate := self.sfreq or stated) is None:
            raise Unknown("sfreq", f"{file} does not state its sampling rate. Set dataset.sfreq, in Hz.")
        if not (np.isfinite(rate) and _SLOWEST <= rate <= _FASTEST):
            raise Unknown(
                "sfreq", f"A sampling rate of {rate:g} Hz is impossible for {file}. Set dataset.sfreq, in Hz."
            )
        return float(rate)

    def kind_given(self, channel: str) -> str | None:
        """What the keys say that a channel is."""
        if not (self.trigger or self.label_column or self.target_channels or self.channel_kinds):
            return None
        kinds: dict[str, str] = dict.fromkeys(self.target_channels, "misc") | dict(self.channel_kinds or {})
        kinds |= {name: "stim" for name in (self.trigger, self.label_column) if name}
        return next((kind for name, kind in reversed(kinds.items()) if _key(name) == _key(channel)), None)

    def is_target(self, channel: str) -> bool:
        return any(_key(name) == _key(channel) for name in self.target_channels)

    def includes(self, channel: str) -> bool:
        return any(_key(name) == _key(channel) for name in self.include or ())

    def gain(self, stated: str | None, file: str) -> float:
        """What turns the file's numbers into µV."""
        if (unit := self.unit or known_unit(stated)) is None:
            raise Unknown("unit", f"{file} does not state its unit. Set dataset.unit to V, mV, uV or nV, or counts.")
        return MICROVOLTS_IN[unit]

    def renamed(self, names: list[str], file: str) -> list[str]:
        """`channel_names` stand for the first channels, in order."""
        given = list(self.channel_names or ())
        if len(given) > len(names):
            raise UserError(f"dataset.channel_names has {len(given)} names, and {file} has {len(names)} channels.")
        return given + names[len(given) :]
