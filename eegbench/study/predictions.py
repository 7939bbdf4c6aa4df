"""predictions.parquet, and the tables that sum it up."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from eegbench.data.trials import Trials
from eegbench.runtime.preparing import Cohort
from eegbench.stats.metrics import confusion
from eegbench.study.fits import Fits
from eegbench.training.inference import Predictions

_ENTRIES_AT_ONCE = 16_384


def _text(names: np.ndarray | list[str], rows: np.ndarray) -> pa.Array:
    return pa.array(list(names), pa.string()).take(rows)


def _table(trials: Trials, fold: int, repeat: int, predicted: Predictions) -> pa.Table:
    task, n_entries = trials.info.task, len(predicted.trial)
    entry = np.arange(n_entries)
    if task.continuous:
        entry, output = np.tile(entry, len(task.outputs)), np.repeat(np.arange(len(task.outputs)), n_entries)
        own = {
            "true": predicted.true[entry, output],
            "predicted": predicted.values[entry, output],
            "time": predicted.sample[entry] / trials.info.layout.sfreq,
            "target": _text(task.outputs, output),
        }
    else:
        own = {
            "true": _text(task.outputs, predicted.true),
            "predicted": _text(task.outputs, predicted.values.argmax(1)),
        }
        own |= {f"p_{name}": predicted.values[:, column] for column, name in enumerate(task.outputs)}
    trial = predicted.trial[entry]
    where = {
        "subject": _text([trials.info.subject], np.zeros(len(entry), int)),
        "session": _text(trials.table["session"].tolist(), trial),
        "run": _text(trials.table["run"].tolist(), trial),
        "fold": np.full(len(entry), fold),
        "repeat": np.full(len(entry), repeat),
        "trial": trial,
    }
    return pa.table(where | own)


def _parts(predicted: Predictions) -> Iterator[Predictions]:
    for first in range(0, len(predicted.trial), _ENTRIES_AT_ONCE):
        yield Predictions(*(column[first : first + _ENTRIES_AT_ONCE] for column in vars(predicted).values()))


def write_predictions(fits: Fits, cohort: Cohort, path: Path) -> None:
    """A part at a time, so that memory does not grow with the study."""
    tables = (
        _table(cohort[fit.subject], fold, fit.repeat, part)
        for fit, fold, predicted in fits.predictions()
        for part in _parts(predicted)
    )
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def confusion_table(fits: Fits, classes: list[str]) -> pd.DataFrame:
    """Counts per subject over all folds and repeats, and each count's share of its true class."""
    counts: dict[str, np.ndarray] = {}
    for fit, _, predicted in fits.predictions():
        own = confusion(predicted.true, predicted.values.argmax(1), len(classes))
        counts[fit.subject] = counts.get(fit.subject, 0) + own
    return pd.DataFrame(
        [
            (subject, true, called, matrix[row, column], matrix[row, column] / matrix[row].sum())
            for subject, matrix in counts.items()
            for row, true in enumerate(classes)
            for column, called in enumerate(classes)
            if matrix[row].sum()
        ],
        columns=["subject", "true", "predicted", "count", "share"],
    )
