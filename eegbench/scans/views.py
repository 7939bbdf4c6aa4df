"""Views of one subject's trials. Each is called with the trials, and the numbers of those that may be read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegbench.data.recording import Layout
from eegbench.data.trials import Trials

View = Callable[[Trials, Sequence[int]], Trials]


class _Changed(Sequence[np.ndarray]):
    """Signals that are changed when they are first looked at."""

    def __init__(self, signals: Sequence[np.ndarray], change: Callable[[np.ndarray], np.ndarray]) -> None:
        self._signals, self._change, self._known = signals, change, dict[int, np.ndarray]()

    def __len__(self) -> int:
        return len(self._signals)

    def __getitem__(self, trial: Any) -> Any:
        if trial not in self._known:
            self._known[trial] = self._change(self._signals[trial])
        return self._known[trial]


def whole(trials: Trials, readable: Sequence[int]) -> Trials:
    """The trials as they are."""
    return trials


@dataclass(frozen=True)
class Window:
    """The same samples of each trial."""

    first: int
    n_times: int

    def __call__(self, trials: Trials, readable: Sequence[int]) -> Trials:
        starts, stop = trials.table["start"].to_numpy() + self.first, self.first + self.n_times
        table = trials.table.assign(start=starts, stop=starts + self.n_times)
        return replace(trials, table=table, signals=_Changed(trials.signals, lambda trial: trial[:, self.first : stop]))


@dataclass(frozen=True)
class Lag:
    """Each sample gets the targets of `shift` samples later.

    Targets move only within unbroken stretches of the readable trials, so that none crosses from test to training.
    """

    shift: int

    def __call__(self, trials: Trials, readable: Sequence[int]) -> Trials:
        assert trials.targets is not None
        numbers, lengths, moved = np.array(readable), trials.lengths, list(trials.targets)
        for stretch in np.split(numbers, np.flatnonzero(trials.lead_ins(readable) == 0)[1:]):
            joined, margin = np.hstack([trials.targets[trial] for trial in stretch]), abs(self.shift)
            padded = np.pad(joined, ((0, 0), (margin, margin)), constant_values=np.nan)
            shifted = padded[:, margin + self.shift :][:, : joined.shape[1]]
            for trial, values in zip(stretch, np.split(shifted, np.cumsum(lengths[stretch])[:-1], axis=1), strict=True):
                moved[trial] = values
        return replace(trials, targets=moved)


@dataclass(frozen=True)
class Electrodes:
    """Some of the model's channels. Those that no model sees, such as the EOG, stay for the steps that need them.

    `referenced` takes out their own mean, which undoes an average reference over all electrodes and puts theirs in
    its place.
    """

    names: tuple[str, ...]
    referenced: bool = False

    def _rows(self, layout: Layout) -> list[int]:
        brain, names = layout.brain, layout.names
        others = [row for row in range(len(names)) if row not in brain]
        return [row for row in brain if names[row] in self.names] + others

    def layout_of(self, layout: Layout) -> Layout:
        """What is left of a layout."""
        return layout.take(self._rows(layout))

    def __call__(self, trials: Trials, readable: Sequence[int]) -> Trials:
        rows, n_chosen = self._rows(trials.info.layout), len(self.names)

        def pick(trial: np.ndarray) -> np.ndarray:
            picked = trial[rows]
            if self.referenced:
                picked[:n_chosen] -= picked[:n_chosen].mean(0)
            return picked

        info = trials.info.model_copy(update={"layout": trials.info.layout.take(rows)})
        return replace(trials, info=info, signals=_Changed(trials.signals, pick))
