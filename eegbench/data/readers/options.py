"""What a file may not say of itself. It is asked for, never guessed in silence."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, PositiveFloat

from eegbench.errors import UserError
from eegbench.settings import Names, Settings

MICROVOLTS_IN = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_SPELLINGS = {"volt": "V", "millivolt": "mV", "microvolt": "uV", "nanovolt": "nV", "µv": "uV", "μv": "uV"}


def known_unit(name: object) -> str | None:
    """The key of `MICROVOLTS_IN` that a spelling such as `microvolts` stands for."""
    plain = str(name).strip().lower().removesuffix("s")
    return (_SPELLINGS | {unit.lower(): unit for unit in MICROVOLTS_IN}).get(plain)


class Unknown(UserError):
    """The file does not hold what `key` must give."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(key, message)
        self.key, self.message = key, message

    def __str__(self) -> str:
        return self.message


class Reading(Settings):
    sfreq: PositiveFloat | None = None
    unit: Annotated[Literal["V", "mV", "uV", "nV"], BeforeValidator(lambda name: known_unit(name) or name)] | None = (
        None
    )
    channel_names: Names | None = None
    encoding: str | None = None
    stream: str | None = None
    trigger: str | None = None
    label_column: str | None = None

    data: str | None = None
    axes: tuple[Literal["trials", "channels", "times"], ...] | None = None
    labels: str | None = None
    onsets: str | None = None
    start: float = 0.0
    targets: Names | None = None

    def rate(self, stated: float | None, file: str) -> float:
        if (rate := self.sfreq or stated) is None:
            raise Unknown("sfreq", f"{file} does not state its sampling rate. Set dataset.sfreq, in Hz.")
        return rate

    def gain(self, stated: str | None, file: str) -> float:
        """What turns the file's numbers into µV."""
        if (unit := self.unit or known_unit(stated)) is None:
            raise Unknown("unit", f"{file} does not state its unit. Set dataset.unit to V, mV, uV or nV.")
        return MICROVOLTS_IN[unit]

    def renamed(self, names: list[str], file: str) -> list[str]:
        """`channel_names` stand for the first channels, in order."""
        given = list(self.channel_names or ())
        if len(given) > len(names):
            raise UserError(f"dataset.channel_names has {len(given)} names, and {file} has {len(names)} channels.")
        return given + names[len(given) :]
