"""A session's files. Each is whole after every write, so that a process that is killed leaves nothing to mend."""

import csv
import io
import os
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eegbench.data.readers.session_files import BAD_INTERVAL, SessionHeader
from eegbench.online.matching import Match
from eegbench.tables import guard

RECORDING = "recording.vhdr"
_SIZE_DIGITS = 10
_SECONDS_BETWEEN_SYNCS = 2.0


def _field(text: str) -> str:
    return text.replace(",", r"\1")


class GrowingFile:
    """What it is given goes to the system at once."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self.size = 0

    def append(self, content: bytes) -> None:
        while content:  # a disk that fills up takes only a part
            n_written = self._file.write(content)
            content, self.size = content[n_written:], self.size + n_written

    def overwrite(self, place: int, content: bytes) -> None:
        self._file.seek(place)
        self._file.write(content)
        self._file.seek(self.size)

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


class GrowingTable(GrowingFile):
    """A CSV file that gains whole rows."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        super().__init__(path)
        self.add([columns])

    def add(self, rows: Iterable[Sequence[Any]]) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([guard(cell) for cell in row] for row in rows)
        self.append(text.getvalue().encode())


class Recorder:
    """All of a stream's channels, and the markers, as BrainVision files. They hold the stream's own numbers."""

    def __init__(self, folder: Path, match: Match, bads: Sequence[str]) -> None:
        self._header, self._match = folder / RECORDING, match
        self._comment = SessionHeader(sfreq=match.sfreq, bads=tuple(bads)).comment()
        self._signal, self._markers = (GrowingFile(self._header.with_suffix(ending)) for ending in (".eeg", ".vmrk"))
        self._markers.append(self._opening("Marker File, Version 1.0", "[Marker Infos]\n").encode())
        self.n_samples = self._n_markers = 0
        self._open_interval: tuple[int, int] | None = None  # its first sample, and where its size stands in the file
        self.mark_break(0)
        self.state_gains(np.nan_to_num(match.gains, nan=1.0))
        self._closed = threading.Event()
        self._syncing = threading.Thread(target=self._sync_until_closed, daemon=True)
        self._syncing.start()

    def _opening(self, kind: str, rest: str) -> str:
        signal = self._header.with_suffix(".eeg").name
        return f"Brain Vision Data Exchange {kind}\n\n[Common Infos]\nCodepage=UTF-8\nDataFile={signal}\n{rest}"

    def state_gains(self, gains: np.ndarray) -> None:
        """What turns each channel's numbers into µV. It holds for the whole file."""
        match, unfinished = self._match, self._header.with_suffix(".part")
        lines = [
            f"MarkerFile={self._header.with_suffix('.vmrk').name}",
            "DataFormat=BINARY\nDataOrientation=MULTIPLEXED",
            f"NumberOfChannels={len(match.names)}\nSamplingInterval={1e6 / match.sfreq!r}",
            "\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n\n[Channel Infos]",
        ]
        for number, (name, gain, is_voltage) in enumerate(zip(match.names, gains, match.is_voltage, strict=True), 1):
            lines.append(f"Ch{number}={_field(name)},,{float(gain)!r},{'µV' if is_voltage else 'n/a'}")
        lines += ["\n[Comment]", self._comment, ""]
        unfinished.write_text(self._opening("Header File Version 1.0", "\n".join(lines)), "utf-8")
        unfinished.replace(self._header)

    def append(self, values: np.ndarray) -> None:
        """(channels, samples)"""
        self._signal.append(values.T.astype("<f4").tobytes())
        self.n_samples += values.shape[1]

    def mark(self, name: str, sample: int, size: str = "1") -> None:
        """`name` is a marker's type and its description, with a slash between them, as MNE gives it back."""
        kind, _, description = name.partition("/")
        self._n_markers += 1
        line = f"Mk{self._n_markers}={_field(kind)},{_field(description)},{sample + 1},{size},0\n"
        self._markers.append(line.encode())

    def mark_break(self, sample: int) -> None:
        """The first sample after a break."""
        self.mark("New Segment/", sample)

    def mark_bad(self, reason: str, start: int, stop: int) -> None:
        """Opens a bad interval, or makes the open one reach to `stop`. `end_bad` closes it."""
        if self._open_interval is None:
            self.mark(f"{BAD_INTERVAL}/{reason}", start, "0" * _SIZE_DIGITS)
            self._open_interval = start, self._markers.size - len(",0\n") - _SIZE_DIGITS
        start, place = self._open_interval
        self._markers.overwrite(place, f"{stop - start:0{_SIZE_DIGITS}}".encode())

    def end_bad(self) -> None:
        self._open_interval = None

    def _sync_until_closed(self) -> None:
        """Against a loss of power. A disk may take long over it, so the decoder does not wait."""
        while not self._closed.wait(_SECONDS_BETWEEN_SYNCS):
            self._signal.sync()
            self._markers.sync()

    def close(self) -> None:
        self._closed.set()
        self._syncing.join()
        self._signal.close()
        self._markers.close()
