"""Tests whose unit is the subject, and their correction in families. Each gives rows of stats.csv, with no NaN for p.

Tests of a difference are two-sided. Friedman's test asks whether any of several conditions differ, so it has no side.
The tests against chance in `chance.py` ask only whether a score is better.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from mne.stats import permutation_cluster_1samp_test
from scipy import stats
from statsmodels.stats.multitest import fdrcorrection

from eegbench.stats.ranges import Range, interval_within, metric_range

Row = dict[str, Any]
ALPHA = 0.05
N_PERMUTATIONS = 4096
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
    "time",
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


def score_interval(values: np.ndarray, metric: str) -> tuple[float, float, float]:
    """The mean and its 95% confidence interval, which stays within the metric's range."""
    mean, _, high = mean_interval(values)
    return mean, *interval_within(mean, high - mean, metric_range(metric, values))


def within_range(test: Row, limits: Range) -> Row:
    """The test, with its interval cut to what a difference between two scores can be.

    A transform would move every interval, and with it the question of whether it holds zero.
    """
    widest = limits[1] - limits[0]
    return test | {end: float(np.clip(test[end], -widest, widest)) for end in ("ci_low", "ci_high") if end in test}


def _paired_row(test: str, differences: np.ndarray) -> Row:
    mean, low, high = mean_interval(differences)
    return {"test": test, "n": len(differences), "difference": mean, "ci_low": low, "ci_high": high}


def too_few(n: int, least_p: float) -> str:
    """A note if `n` subjects cannot give a significant p, and else nothing."""
    return f"Too few subjects: with {n}, no p can be under {least_p:.3g}." if least_p > ALPHA else ""


def _enumerated(ranks: np.ndarray, positive: np.ndarray) -> tuple[float, float]:
    """The exact test over all signs. scipy does the same up to 13 pairs, but takes a second when there are ties."""
    sums = np.zeros(1)
    for rank in ranks:
        sums = np.concatenate([sums, sums + rank])
    statistic = min(ranks[positive].sum(), ranks[~positive].sum())
    return statistic, min(1.0, 2 * float(np.mean(sums <= statistic)))


def wilcoxon(a: np.ndarray, b: np.ndarray | float) -> Row:
    """The signed-rank test of paired values, or of values against a constant."""
    differences = np.round(np.asarray(a, float) - b, _DECIMALS)
    statistic, p, effect = 0.0, 1.0, 0.0
    moved = differences[differences != 0]
    if moved.size:
        ranks = stats.rankdata(np.abs(moved))
        statistic, p = _enumerated(ranks, moved > 0) if len(differences) <= 13 else stats.wilcoxon(differences)
        effect = ranks @ np.sign(moved) / ranks.sum()
    return _paired_row("wilcoxon", differences) | {
        "statistic": float(statistic),
        "p": float(p),
        "effect_size": float(effect),
        "effect": "rank-biserial r",
        "note": too_few(len(differences), 2.0 ** (1 - len(differences))),
    }


def wilcoxon_pairs(wide: pd.DataFrame, pairs: Iterable[tuple[Any, Any]]) -> list[Row]:
    """A test for each pair of columns that share a subject. `wide` has a row per subject."""
    rows = []
    for a, b in pairs:
        both = wide[[a, b]].dropna()
        if len(both):
            rows.append(wilcoxon(*both.to_numpy().T) | {"a": a, "b": b})
    return rows


def paired_t_columns(differences: np.ndarray) -> list[Row]:
    """A paired t-test for each column of `differences` (subjects, places)."""
    differences = np.round(differences, _DECIMALS)
    n, mean = len(differences), differences.mean(0)
    varied = np.ptp(differences, axis=0) > 0
    # Where all subjects differ alike t has no value; their signs then give p.
    t, p = np.zeros(len(mean)), np.where(mean == 0, 1.0, 2.0 ** (1 - n))
    low, high, d = mean.copy(), mean.copy(), np.zeros(len(mean))
    if varied.any():
        result = stats.ttest_1samp(differences[:, varied], 0)
        t[varied], p[varied], d[varied] = result.statistic, result.pvalue, result.statistic / np.sqrt(n)
        low[varied], high[varied] = result.confidence_interval(1 - ALPHA)
    columns = {"statistic": t, "p": p, "effect_size": d, "difference": mean, "ci_low": low, "ci_high": high}
    shared = {"test": "paired_t", "n": n, "effect": "Cohen's dz", "note": ""}
    return [shared | row for row in pd.DataFrame(columns).to_dict("records")]


def paired_t(differences: np.ndarray) -> Row:
    return paired_t_columns(differences[:, None])[0]


def permutation_t(differences: np.ndarray) -> list[Row]:
    """A test by flips of sign for each column of `differences` (subjects, places). Exact for up to twelve subjects."""
    # A flip leaves the sum of squares as it is, so the mean ranks the flips as t does.
    result = stats.permutation_test(
        (differences,), np.mean, permutation_type="samples", n_resamples=N_PERMUTATIONS, batch=128, axis=0, rng=0
    )
    note = too_few(len(differences), 2.0 ** (1 - len(differences)))
    rows = paired_t_columns(differences)
    return [
        row | {"test": "permutation_t", "p": float(p), "note": note} for row, p in zip(rows, result.pvalue, strict=True)
    ]


def tfce(differences: np.ndarray) -> Row:
    """Threshold-free cluster enhancement along the columns. p is the least, corrected over all of them."""
    n = len(differences)
    row = {"test": "tfce", "n": n, "statistic": 0.0, "p": 1.0, "note": too_few(n, 2.0 ** (1 - n))}
    if not differences.any():
        return row
    floor = 1e-3 * np.mean(differences**2)  # keeps t finite where all subjects agree

    def t_values(values: np.ndarray) -> np.ndarray:
        return np.asarray(values.mean(0) / np.sqrt((values.var(0, ddof=1) + floor) / n))

    if np.abs(t_values(differences)).max() < 0.2:
        return row
    enhanced, _, p, _ = permutation_cluster_1samp_test(
        differences, {"start": 0, "step": 0.2}, 1024, stat_fun=t_values, rng=0, verbose="error"
    )
    return row | {"statistic": float(np.abs(enhanced).max()), "p": float(p.min())}


def mann_whitney(a: np.ndarray, b: np.ndarray) -> Row:
    """For two groups of different subjects."""
    a, b = np.round(a, _DECIMALS), np.round(b, _DECIMALS)
    statistic, p = stats.mannwhitneyu(a, b) if np.ptp([*a, *b]) else (len(a) * len(b) / 2, 1.0)
    low = high = np.nan
    if min(len(a), len(b)) > 1 and np.ptp(a) and np.ptp(b):
        low, high = stats.ttest_ind(a, b, equal_var=False).confidence_interval(1 - ALPHA)
    n = len(a) + len(b)
    return {
        "test": "mann_whitney",
        "n": n,
        "statistic": float(statistic),
        "p": float(p),
        "effect_size": float(2 * statistic / (len(a) * len(b)) - 1),
        "effect": "rank-biserial r",
        "difference": float(a.mean() - b.mean()),
        "ci_low": low,
        "ci_high": high,
        "note": too_few(n, min(1.0, 2 / math.comb(n, len(a)))),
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
        "note": too_few(n, float(stats.chi2.sf(n * (k - 1), k - 1))),
    }


def as_family(rows: Sequence[Row], family: str, **shared: Any) -> list[Row]:
    """Name a family of tests and correct it by Benjamini-Hochberg."""
    corrected = fdrcorrection([row["p"] for row in rows])[1] if rows else []
    return [shared | row | {"p_fdr": float(p), "family": family} for row, p in zip(rows, corrected, strict=True)]


def all_pairs(
    wide: pd.DataFrame, family: str, pairs: Sequence[tuple[str, str]] | None = None, **shared: Any
) -> list[Row]:
    """Friedman over three columns or more, then Wilcoxon for all pairs, or `pairs`. `wide` has a row per subject."""
    names, complete = list(wide.columns), wide.dropna()
    overall = []
    if len(names) > 2 and len(complete) > 1:
        row = friedman(complete.to_numpy()) | {"a": "; ".join(map(str, names)), "b": "all"}
        overall = as_family([row], f"{family}, overall", **shared)
    tests = wilcoxon_pairs(wide, combinations(names, 2) if pairs is None else pairs)
    return overall + as_family(tests, family, **shared)


def as_table(rows: Sequence[Row], ranges: Mapping[str, Range] | None = None) -> pd.DataFrame:
    """stats.csv. `ranges` names the metrics that may be on another scale than their usual one."""
    known = {metric: metric_range(metric) for metric in {row.get("metric", "") for row in rows}} | dict(ranges or {})
    rows = [within_range(row, known[row.get("metric", "")]) for row in rows]
    return pd.DataFrame(rows, columns=COLUMNS).astype({"p": float, "p_fdr": float})
