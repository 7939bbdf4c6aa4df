"""A comparison in plain words."""

from collections.abc import Iterator

from eegbench.audit.controls import CONTROLS
from eegbench.errors import listing
from eegbench.report.comparison import Comparison, condition_table
from eegbench.report.findings import SIMULATED, count, with_interval
from eegbench.report.page import Finding
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import LOWER_IS_BETTER

_MOST_DIFFERENCES = 3


def comparison_findings(comparison: Comparison) -> Iterator[Finding]:
    metric, tests = comparison.metric, comparison.pair_tests
    sign = -1 if metric in LOWER_IS_BETTER else 1
    best, values = max(comparison.by_condition.items(), key=lambda item: sign * item[1].mean())
    yield Finding("good", f"The best mean {metric} is that of {best}: {with_interval(values.to_numpy())}.")
    table, kinds = condition_table(comparison), comparison.scores[["dataset", "model", "strategy"]].drop_duplicates()
    if len(kinds) == 1 and len(table) > 1 and "validation" in table:
        chosen = table.loc[table["validation"].idxmax()]
        text = f"To choose settings, go by the validation score: it is best for {chosen['condition']},"
        yield Finding("note", f"{text} whose test {metric} is {chosen[metric]:.3f}.")
    clear = tests[tests["p_fdr"] < ALPHA].sort_values("p_fdr", kind="stable")
    for test in clear.head(_MOST_DIFFERENCES).itertuples():
        better, worse = (test.a, test.b) if sign * test.effect_size > 0 else (test.b, test.a)
        where = "" if test.target == "all" else f" on {test.target}"
        yield Finding(
            "good",
            f"{better} beats {worse}{where} by {abs(test.difference):.3f} "
            f"(corrected p = {test.p_fdr:.2g}, n = {test.n}).",
        )
    if len(tests):
        few = next((note for note in tests["note"] if note), "")
        text = f"{len(clear)} of {count(len(tests), 'pair')} differ after correction."
        text += " The others may differ too, by less than these data can show." if len(clear) < len(tests) else ""
        yield Finding("warning" if few else "note", f"{text} {few}".strip())
    for flag in CONTROLS:
        if flagged := [name for name, run in comparison.runs if flag in run.summary["audit"]["flags"]]:
            text = (
                f"Audit flag {flag} in {listing(dict.fromkeys(flagged))}. Read their own reports before you rank them."
            )
            yield Finding("warning", text)
    for note in comparison.notes:
        yield Finding("warning", note)
    for failure in comparison.failures:
        yield Finding("warning", f"Failed: {failure}")
    if comparison.simulated:
        yield SIMULATED
