"""What MNE does not give of EDF and BDF files: the times of records, units as written, and triggers as recorded."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from eegbench.data.clocks import Clock
from eegbench.data.recording import Event
from eegbench.errors import UserError

SUFFIXES = (".edf", ".bdf")
_FIELD_WIDTHS = {
    "label": 16, "transducer": 80, "unit": 8, "physical minimum": 8, "physical maximum": 8, "digital minimum": 8,
    "digital maximum": 8, "prefiltering": 80, "number of samples": 8,
}  # fmt: skip
_ANNOTATION = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\0]*)")


def _text(field: bytes, encoding: str | None = None) -> str:
    try:
        return field.decode(encoding or "utf-8").strip(" \0")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \0")
    except LookupError:
        raise UserError(f"There is no text encoding {encoding}. Use a name such as cp1250.") from None


def _number(field: bytes, name: str, path: Path) -> float:
    try:
        value = float(_text(field).replace(",", "."))
        if np.isfinite(value):
            return value
    except ValueError:
        pass
    raise UserError(f"The header of {path} has {_text(field)!r} as its {name}, which is no number. Export it again.")


@dataclass(frozen=True)
class EdfFile:
    """The header and records of an EDF or BDF file, for what MNE does not read or reads otherwise."""

    path: Path
    fields: dict[str, list[bytes]]  # an entry per signal
    sizes: np.ndarray  # samples in a record
    record_seconds: float
    records: np.ndarray  # (records, bytes), mapped into memory

    @classmethod
    def open(cls, path: Path) -> Self:
        with path.open("rb") as file:
            head, size = file.read(256), path.stat().st_size
            cut_off = UserError(f"The file {path} is cut off: it is shorter than its header says. Copy it again.")
            if len(head) < 256:
                raise cut_off
            n_signals = int(_number(head[252:], "number of signals", path))
            if n_signals < 1:
                raise UserError(f"The header of {path} lists no signal. Export it again.")
            if size < 256 * (n_signals + 1):
                raise cut_off
            fields = {name: [file.read(width) for _ in range(n_signals)] for name, width in _FIELD_WIDTHS.items()}
        sizes = np.array([int(_number(field, "number of samples", path)) for field in fields["number of samples"]])
        if sizes.min() < 0 or not sizes.any():
            raise UserError(f"The header of {path} gives a signal {sizes.min()} samples a record. Export it again.")
        start, record_bytes = 256 * (n_signals + 1), int(sizes.sum()) * (3 if path.suffix.lower() == ".bdf" else 2)
        n_records = (size - start) // record_bytes
        if not n_records or n_records < _number(head[236:244], "number of records", path):  # −1 stands for unknown
            raise cut_off
        records = np.memmap(path, np.uint8, "r", start, (n_records, record_bytes))
        return cls(path, fields, sizes, _number(head[244:252], "duration of a record", path) or 1.0, records)

    @property
    def _annotation_signals(self) -> list[int]:
        labels = map(_text, self.fields["label"])
        return [number for number, label in enumerate(labels) if label in ("EDF Annotations", "BDF Annotations")]

    @property
    def signals(self) -> list[int]:
        """The number in the file of each of MNE's channels."""
        annotations = self._annotation_signals
        return [number for number in range(len(self.sizes)) if number not in annotations]

    @property
    def units(self) -> list[str]:
        return [_text(self.fields["unit"][number]) for number in self.signals]

    @property
    def notch(self) -> float | None:
        """As in `HP:0.1Hz LP:75Hz N:50Hz`, of the first signal."""
        found = re.search(r"(?i)\bN(?:otch)?:\s*([1-9]\d+)", _text(self.fields["prefiltering"][0]))
        return float(found[1]) if found else None

    def _bytes(self, signal: int) -> np.ndarray:
        width = self.records.shape[1] // self.sizes.sum()
        start = width * self.sizes[:signal].sum()
        return np.asarray(self.records[:, start : start + width * self.sizes[signal]])

    def codes(self, channel: int, n_times: int) -> np.ndarray:
        """A trigger channel, with each value held until the next. MNE would filter a slower one like a signal."""
        signal = self.signals[channel]
        if not self.sizes[signal]:
            return np.zeros(n_times)
        parts = self._bytes(signal).reshape(len(self.records) * self.sizes[signal], -1).astype(np.int64)
        digital = parts @ 256 ** np.arange(parts.shape[1])
        if _text(self.fields["label"][signal]).casefold() == "status" and parts.shape[1] == 3:
            values = (digital & 0xFFFF).astype(float)  # BioSemi's higher bits tell of the battery and the like
        else:
            digital -= (parts[:, -1] >= 128) * 256 ** parts.shape[1]
            low, high, first, last = (
                _number(self.fields[name][signal], name, self.path) for name in list(_FIELD_WIDTHS)[3:7]
            )
            values = low + (digital - first) * (high - low) / ((last - first) or 1)
        return np.asarray(values[np.arange(n_times) * len(values) // n_times])

    def annotations(self, encoding: str | None) -> tuple[list[Event], np.ndarray]:
        """The events, and the start of each record; both in seconds from the first record."""
        starts, events = np.full(len(self.records), np.nan), []
        for signal in self._annotation_signals:
            for record, content in enumerate(self._bytes(signal)):
                for place, (onset, duration, texts) in enumerate(_ANNOTATION.findall(content.tobytes())):
                    if not place and texts[:1] in (b"", b"\x14") and np.isnan(starts[record]):
                        starts[record] = float(onset)
                    names = (_text(text, encoding).partition("@@")[0] for text in texts.split(b"\x14"))
                    events += [Event(float(onset), name, float(duration or 0)) for name in names if name]
        origin = starts[0] if np.isfinite(starts[0]) else 0.0
        if not np.isfinite(starts).all() or (np.diff(starts) <= 0).any():  # some writers leave the times out
            starts = origin + self.record_seconds * np.arange(len(starts))
        return [event._replace(onset=event.onset - origin) for event in dict.fromkeys(events)], starts - origin

    def clock(self, starts: np.ndarray, n_times: int, shortest_break: float) -> Clock | None:
        """None if each record follows the last at once."""
        size = n_times // len(starts)
        gaps = np.abs(np.diff(starts) - self.record_seconds)
        if not (gaps > 0.6 * self.record_seconds / size).any():
            return None
        stamps = (starts[:, None] + np.arange(size) * self.record_seconds / size).ravel()
        broken = gaps >= max(shortest_break, 0.6 * self.record_seconds / size)
        return Clock(stamps, tuple((size * (np.flatnonzero(broken) + 1)).tolist()))
