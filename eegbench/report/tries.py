"""The conditions of a sweep, search or comparison against chance, corrected for their number."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from eegbench.audit.verdict import SUPPORTED, UNPROVEN
from eegbench.errors import listing
from eegbench.report.wording import Finding, count, p_equals
from eegbench.results.run_folder import RunFolder
from eegbench.stats.chance import against_null
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.many_tries import by_maximum, holm

_MOST_NAMED = 8


class _Test(NamedTuple):
    """One condition against chance."""

    metric: str
    value: float
    p: float = np.nan  # where it has no valid test
    scores: np.ndarray | None = None  # the real one, then those under the shared permutations


@dataclass(frozen=True)
class Tries:
    """`table` is chance.csv. A condition with no valid test has no p there; it claims nothing, so it is no try."""

    table: pd.DataFrame
    method: Literal["maximum", "holm", "none"]

    @property
    def n_tested(self) -> int:
        return int(self.table["p"].notna().sum())

    def row(self, condition: str) -> pd.Series:
        return self.table[self.table["condition"] == condition].iloc[0]

    def overturns(self, condition: str, run: RunFolder) -> bool:
        """Whether the run is supported alone, and its condition does not survive the correction."""
        return run.verdict == SUPPORTED and bool(self.row(condition)["p_corrected"] > ALPHA)

    def overturned_finding(self, conditions: Sequence[str]) -> Finding:
        """Why these conditions are unproven here."""
        named = (f"{name} (corrected {p_equals(self.row(name)['p_corrected'])})" for name in conditions)
        among = f"among {self.n_tested} tries" if self.n_tested > 1 else "over all its runs"
        return Finding(
            "warning",
            f"The verdict is {UNPROVEN} for {listing(named, _MOST_NAMED)}. A run's own report knows of no other run, "
            f"but {among} luck can give such a score. Test the setting on new data.",
        )

    def against_chance(self, condition: str) -> str:
        """A sentence to append, if the condition has a test."""
        row = self.row(condition)
        if pd.isna(row["p"]):
            return ""
        return (
            f" Against chance it has {p_equals(row['p'])} alone, and {p_equals(row['p_corrected'])} after correction."
        )


def _test_of(runs: Sequence[RunFolder]) -> _Test:
    """Several runs are repeats of one condition, and their mean is tested."""
    tests = [run.record.chance_test for run in runs]
    p_values = [test.p for test in tests if test and test.p is not None]
    tested = [run for run, test in zip(runs, tests, strict=True) if test and test.p is not None]
    metric, value = runs[0].headline[0], float(np.mean([run.headline[1] for run in tested or runs]))
    if not tested:
        return _Test(metric, value)
    tables = [run.table("permutations") for run in tested]
    columns = [table["value"].to_numpy() for table in tables if table is not None]
    if len(columns) < len(tested) or len(set(map(len, columns))) > 1:
        return _Test(metric, value, min(1.0, len(p_values) * min(p_values)))
    scores = np.mean(columns, axis=0)
    is_one_test = all(np.array_equal(column, columns[0]) for column in columns)
    return _Test(metric, value, p_values[0] if is_one_test else against_null(scores[0], scores[1:])["p"], scores)


def tries_of(runs: Sequence[tuple[str, RunFolder]], others: Mapping[str, tuple[str, float]] | None = None) -> Tries:
    """`runs` come with their conditions. `others` has the metric and score of conditions that may have no run."""
    by_condition: dict[str, list[RunFolder]] = {}
    for name, run in runs:
        by_condition.setdefault(name, []).append(run)
    tests = {name: _Test(*score) for name, score in (others or {}).items()}
    tests |= {name: _test_of(repeats) for name, repeats in by_condition.items()}
    rows = [(name, test.metric, test.value, test.p, np.nan) for name, test in tests.items()]
    table = pd.DataFrame(rows, columns=["condition", "metric", "value", "p", "p_corrected"])
    valid = [test for test in tests.values() if not np.isnan(test.p)]
    if not valid:
        return Tries(table, "none")
    p_values = np.array([test.p for test in valid])
    columns = [test.scores for test in valid if test.scores is not None]
    are_shared = len(columns) == len(valid) and len(set(map(len, columns))) == 1
    corrected = by_maximum(np.column_stack(columns), p_values) if are_shared else holm(p_values)
    table.loc[table["p"].notna(), "p_corrected"] = corrected
    return Tries(table, "maximum" if are_shared else "holm")


def tries_findings(tries: Tries) -> Iterator[Finding]:
    """How many conditions beat chance after the correction, and how that was made."""
    table = tries.table
    if tries.n_tested > 1:
        how = "the maximum over shared permutations"
        if tries.method == "holm":
            how = "Holm's bound, as a run has no permutations.csv; run it again for a test with more power"
        yield Finding(
            "note",
            f"Of {tries.n_tested} conditions, {(table['p'] <= ALPHA).sum()} beat chance alone, and "
            f"{(table['p_corrected'] <= ALPHA).sum()} after correction for the number of tries (by {how}).",
        )
    if 0 < tries.n_tested < len(table):
        untested = table["condition"][table["p"].isna()]
        yield Finding(
            "note",
            f"The correction leaves out {count(len(untested), 'condition')} with no valid test against chance: "
            f"{listing(untested, _MOST_NAMED)}.",
        )
