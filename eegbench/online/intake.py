"""From a stream's chunks to the recording on disk, and to the backlog that waits for the decoder."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eegbench.decoder.recordings import selected
from eegbench.errors import UserError
from eegbench.online.arrivals import Block, HoleFiller, Samples, joined
from eegbench.online.matching import Match
from eegbench.online.recorder import Recorder

_LARGEST = 1e18  # its square still fits a float32


class Intake:
    """The first stream sets the recording's channels, rate and unit. One that takes its place is brought to those."""

    def __init__(self, folder: Path, match: Match, needed: Sequence[int], bads: Sequence[str]) -> None:
        """`needed` are the rows of the decoder's channels that must have values."""
        self.match, self.recorder = match, Recorder(folder, match, bads)
        self._needed = [row for number, row in enumerate(match.rows) if number in needed and row is not None]
        self._fill = HoleFiller(len(match.names), match.sfreq)
        self._rows: list[int | None] | None = None  # of the recording's channels, in a stream that came later
        self._factors, self._is_new = np.ones((len(match.names), 1), np.float32), False
        self._backlog: deque[Block] = deque()
        self.without_values: list[str] = []  # the needed channels that last had none

    def go_on_with(self, other: Match) -> None:
        """A stream that has started again, perhaps with its channels in another order."""
        if other.sfreq != self.match.sfreq:
            raise UserError(f"The stream is back at {other.sfreq:g} Hz, and the recording has {self.match.sfreq:g} Hz.")
        self._rows, self._is_new = self.match.rows_in(other), True
        factors = selected(other.gains, self._rows) / self.match.gains
        self._factors = np.nan_to_num(factors, nan=1.0).astype(np.float32)[:, None]

    def take(self, samples: Samples) -> None:
        """Writes them first, whatever the decoder then makes of them."""
        with np.errstate(invalid="ignore"):
            values = np.where(np.abs(samples.values) < _LARGEST, samples.values, np.nan).astype(np.float32)
        if self._rows is not None:
            values = selected(values, self._rows) * self._factors
        (values, is_lost), first = self._fill(values), self.recorder.n_samples
        self.recorder.append(values)
        if (is_lost := is_lost[self._needed]).any():
            self.without_values = [self.match.names[row] for row in np.array(self._needed)[is_lost.any(1)]]
        arrived, values = np.full(len(samples.stamps), samples.arrived), selected(values, self.match.rows)
        self._backlog.append(Block(first, values, samples.stamps, arrived, is_lost.sum(0) > 0, self._is_new))
        self._is_new = False

    @property
    def waiting_since(self) -> float | None:
        """When the oldest sample of the backlog arrived."""
        return float(self._backlog[0].arrived[0]) if self._backlog else None

    def next_block(self, most: int) -> Block:
        """The oldest samples of the backlog, at most that many."""
        blocks = [self._backlog.popleft()]
        while self._backlog and not self._backlog[0].after_break and self._backlog[0].first < blocks[0].first + most:
            blocks.append(self._backlog.popleft())
        block = joined(blocks)
        if block.size > most:
            self._backlog.appendleft(block.part(most))
        return block.part(0, most)
