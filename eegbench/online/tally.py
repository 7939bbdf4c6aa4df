"""What a session has given and said: as tables on disk, and in brief for the terminal."""

from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from eegbench.online.decoding import Mode
from eegbench.online.recorder import GrowingTable

OUTPUTS, TRIALS, DECISIONS, MARKERS, NOTES = "outputs", "trials", "decisions", "markers", "notes"
_DELAYS_KEPT = 200
_SECONDS_BETWEEN_REPEATS = 10.0


class Tally:
    """Times count from the recording's first sample, and stamps are on the LSL clock. It holds only the latest."""

    def __init__(
        self, folder: Path, names: Sequence[str], continuous: bool, mode: Mode, say: Callable[[str], None]
    ) -> None:
        self.names, self._continuous, self._mode, self._say = list(names), continuous, mode, say
        classes, sent = ["predicted", *(f"p_{name}" for name in names)], ["stamp", "delay"]
        of_trials = ["trial", "onset", "true", *classes, *sent]
        of_windows = ["time", "target", "predicted", *sent] if continuous else ["time", *classes, *sent]
        columns = {OUTPUTS: of_windows if mode.has_windows else of_trials, NOTES: ["time", "kind", "text"]}
        columns |= {MARKERS: ["stamp", "text"]} | ({TRIALS: of_trials} if mode.cued else {})
        columns |= {} if continuous else {DECISIONS: ["time", "decided", "onset", "true", "stamp"]}
        self._tables = {name: GrowingTable(folder / f"{name}.csv", header) for name, header in columns.items()}
        self._said: dict[str, float] = {}
        self.latest: np.ndarray | None = None
        self.delays: deque[float] = deque(maxlen=_DELAYS_KEPT)
        self.last_decision = ""
        self.n_outputs = self.n_trials = self.n_decisions = self.n_hits = 0

    def window(self, time: float, values: np.ndarray, stamp: float, delay: float) -> None:
        sent = [round(stamp, 6), round(delay, 6)]
        if self._continuous:
            rows = [[time, name, value, *sent] for name, value in zip(self.names, values.tolist(), strict=True)]
        else:
            rows = [[time, self.names[values.argmax()], *values.tolist(), *sent]]
        self._output(rows, values, delay)

    def trial(self, onset: float, label: str, values: np.ndarray, stamp: float, delay: float) -> None:
        row = [self.n_trials, onset, label, self.names[values.argmax()], *values.tolist()]
        row += [round(stamp, 6), round(delay, 6)]
        self._tables[TRIALS].add([row])
        self.n_trials += 1
        if not self._mode.has_windows:
            self._output([row], values, delay)

    def _output(self, rows: Sequence[Sequence[object]], values: np.ndarray, delay: float) -> None:
        self._tables[OUTPUTS].add(rows)
        self.latest, self.n_outputs = values, self.n_outputs + 1
        self.delays.append(delay)

    def decision(self, time: float, decided: str, onset: float | None, label: str | None, stamp: float) -> None:
        self._tables[DECISIONS].add([[time, decided, onset, label, round(stamp, 6)]])
        self.last_decision = decided
        self.n_decisions, self.n_hits = self.n_decisions + 1, self.n_hits + (decided == label)

    def marker(self, stamp: float, text: str) -> None:
        self._tables[MARKERS].add([[round(stamp, 6), text]])

    def note(self, time: float, kind: str, text: str) -> None:
        """Each goes to the table. The terminal is spared those that it has just shown."""
        self._tables[NOTES].add([[round(time, 3), kind, text]])
        self._said = {said: at for said, at in self._said.items() if time - at < _SECONDS_BETWEEN_REPEATS}
        if text not in self._said:
            self._said[text] = time
            self._say(f"{time:.1f} s: {text}")

    def close(self) -> None:
        for table in self._tables.values():
            table.close()
