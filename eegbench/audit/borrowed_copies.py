"""Finding the run's own trials in the data sets that it borrows from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegbench.audit.duplicates import Duplicates
from eegbench.data.trials import Trials


class _OnRows(Sequence[np.ndarray]):
    """Some channels of each trial, less their mean: a copy may have been given another reference."""

    def __init__(self, signals: Sequence[np.ndarray], rows: list[int]) -> None:
        self._signals, self._rows = signals, rows

    def __len__(self) -> int:
        return len(self._signals)

    def __getitem__(self, trial: Any) -> Any:
        signal = self._signals[trial][self._rows]
        return signal - signal.mean(0) if len(self._rows) > 2 else signal


def _on_rows(trials: Trials, rows: list[int]) -> Trials:
    info = trials.info.model_copy(update={"layout": trials.info.layout.take(rows)})
    return replace(trials, info=info, signals=_OnRows(trials.signals, rows))


def borrowed_copies(own: Mapping[str, Path], lent: Mapping[str, Path]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Rows of duplicates.csv. Each lender is compared on the channels that they have."""
    cohort = {subject: Trials.load(entry) for subject, entry in own.items()}
    by_rows: dict[tuple[int, ...], dict[str, Trials]] = {}
    for lender, entry in lent.items():
        trials = Trials.load(entry)
        is_present = np.any([signal.any(1) for signal in trials.signals], axis=0)
        by_rows.setdefault(tuple(row for row in trials.info.layout.brain if is_present[row]), {})[lender] = trials
    for rows, lenders in by_rows.items():
        if rows:
            everyone = {subject: _on_rows(trials, list(rows)) for subject, trials in (cohort | lenders).items()}
            yield "duplicates", Duplicates(everyone, asking=list(cohort)).pairs()
