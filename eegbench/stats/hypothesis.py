"""Two-sided tests on one value a subject. Each gives a row of stats.csv, and never a NaN for p."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import fdrcorrection

Row = dict[str, Any]
ALPHA = 0.05
COLUMNS = [
    "test",
    "metric",
    "target",
    "a",
    "b",
    "n",
    "statistic",
    "p",
    "p_fdr",
    "effect_size",
    "effect",
    "difference",
    "ci_low",
    "ci_high",
    "family",
    "dataset",
    "train_size",
    "note",
]
_DECIMALS = 12  # means of equal scores differ in their last bits, which would break ties


def mean_interval(values: np.ndarray) -> tuple[float, float, float]:
    """The mean and its 95% confidence interval (Student's t), which one value does not have."""
    mean = float(np.mean(values))
    if len(values) < 2:
        return mean, np.nan, np.nan
    margin = float(stats.t.ppf(1 - ALPHA / 2, len(values) - 1) * stats.sem(values))
    return mean, mean - margin, mean + margin


def _paired_row(test: str, differences: np.ndarray) -> Row:
    mean, low, high = mean_interval(differences)
    return {"test": test, "n": len(differences), "difference": mean, "ci_low": low, "ci_high": high}


def _too_few(n: int, least_p: float) -> str:
    return f"Too few subjects: with {n}, no p can be under {least_p:.3g}." if least_p > ALPHA else ""


def wilcoxon(a: np.ndarray, b: np.ndarray | float) -> Row:
    differences = np.round(np.asarray(a, float) - b, _DECIMALS)
    statistic, p, effect = 0.0, 1.0, 0.0
    if (moved := differences[differences != 0]).size:
        statistic, p = stats.wilcoxon(differences)
        ranks = stats.rankdata(np.abs(moved))
        effect = ranks @ np.sign(moved) / ranks.sum()
    return _paired_row("wilcoxon", differences) | {
        "statistic": float(statistic),
        "p": float(p),
        "effect_size": float(effect),
        "effect": "rank-biserial r",
        "note": _too_few(len(differences), 2.0 ** (1 - len(differences))),
    }


def friedman(values: np.ndarray) -> Row:
    """`values` is (subjects, conditions), with three conditions or more."""
    values = np.round(values, _DECIMALS)
    n, k = values.shape
    statistic, p = stats.friedmanchisquare(*values.T) if np.ptp(values, axis=1).any() else (0.0, 1.0)
    return {
        "test": "friedman",
        "n": n,
        "statistic": float(statistic),
        "p": float(p),
        "effect_size": float(statistic / (n * (k - 1))),
        "effect": "Kendall's W",
        "note": _too_few(n, float(stats.chi2.sf(n * (k - 1), k - 1))),
    }


def as_family(rows: Sequence[Row], family: str, **shared: Any) -> list[Row]:
    """Name a family of tests and correct it by Benjamini-Hochberg."""
    corrected = fdrcorrection([row["p"] for row in rows])[1] if rows else []
    return [shared | row | {"p_fdr": float(p), "family": family} for row, p in zip(rows, corrected, strict=True)]


def all_pairs(wide: pd.DataFrame, family: str, **shared: Any) -> list[Row]:
    """Friedman over three columns or more, then Wilcoxon for each pair. `wide` has a row a subject."""
    names, complete = list(wide.columns), wide.dropna()
    overall = []
    if len(names) > 2 and len(complete) > 1:
        row = friedman(complete.to_numpy()) | {"a": "; ".join(map(str, names)), "b": "all"}
        overall = as_family([row], f"{family}, overall", **shared)
    pairs = [
        wilcoxon(*both.to_numpy().T) | {"a": a, "b": b}
        for place, a in enumerate(names)
        for b in names[place + 1 :]
        if len(both := wide[[a, b]].dropna())
    ]
    return overall + as_family(pairs, family, **shared)


def as_table(rows: Sequence[Row]) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=COLUMNS)
