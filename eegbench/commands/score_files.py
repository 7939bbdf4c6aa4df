"""Anyone's table of scores, brought to the shape of scores.csv."""

from pathlib import Path

import numpy as np
import pandas as pd

from eegbench.data.readers.building import label_text
from eegbench.data.readers.text_table import read_table
from eegbench.errors import UserError, listing
from eegbench.stats.scores import FACTORS, FULL_SIZE
from eegbench.tables import unguard

REQUIRED = ("dataset", "model", "strategy", "subject", "metric", "value")
_DEFAULTS = {"fold": "0", "repeat": "0", "target": "all"}


def read_scores(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """The table, and notes on what was done to it."""
    table = read_table(path)
    if missing := [name for name in REQUIRED if not table.find(name)]:
        raise UserError(f"{path} lacks the column {listing(missing)}. It has: {listing(table.columns)}.")
    names = [name for name in (*FACTORS, "subject", "metric", *_DEFAULTS, "train_size") if table.find(name)]
    scores = pd.DataFrame({name: table.text(name).map(unguard) for name in names})
    scores["subject"] = scores["subject"].map(label_text)
    for name in REQUIRED[:-1]:
        empty = scores[name] == ""
        if empty.any():
            raise UserError(f"{path}, line {scores.index[empty][0]}: the {name} is empty. Fill the cell.")
        spellings = scores[name].groupby(scores[name].str.casefold().str.split().str.join(" "))
        scores[name] = spellings.transform("first")  # EEGNet and eegnet are one model
    for name, default in _DEFAULTS.items():
        scores[name] = scores[name].replace("", default) if name in scores else default
    scores["metric"] = scores["metric"].str.casefold()
    scores["value"] = table.numbers("value")
    scores["n_train"] = table.numbers("n_train") if table.find("n_train") else np.nan
    if "train_size" not in scores:
        scores["train_size"] = _sizes(scores, [name for name in FACTORS if name in scores])
    notes, known = [], {table.find(name) for name in (*names, "value", "n_train")}
    if others := [name for name in table.columns if name not in known and table.text(name).nunique() > 1]:
        notes.append(
            f"{path.name}: scores were averaged over {listing(others)}. Name a column `condition` to compare by it."
        )
    absent = ~np.isfinite(scores["value"])
    if absent.any():
        notes.append(
            f"{path.name}: {absent.sum()} rows without a value were left out, from line {scores.index[absent][0]}."
        )
    if absent.all():
        raise UserError(f"{path} has no number in its column value.")
    return scores[~absent], notes


def _sizes(scores: pd.DataFrame, factors: list[str]) -> pd.Series:
    """Several values of n_train within one fold and repeat are a calibration curve; its largest is the full size."""
    within = scores.groupby([*factors, "subject", "fold", "metric", "target"])["n_train"]
    smaller = scores["n_train"] < within.transform("max")
    return scores["n_train"].map("{:g}".format).where(smaller, FULL_SIZE)
