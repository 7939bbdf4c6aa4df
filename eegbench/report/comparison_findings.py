"""A comparison in plain words."""

from collections.abc import Iterator

from eegbench.audit.control_plan import CONTROLS
from eegbench.audit.verdict import SUPPORTED
from eegbench.errors import listing
from eegbench.report.comparison import Comparison, condition_table, family_names
from eegbench.report.findings import SIMULATED, with_interval
from eegbench.report.page import Finding
from eegbench.report.published import PUBLISHED, departures_of
from eegbench.report.scan_findings import calibration_findings, scan_findings
from eegbench.report.tries import tries_findings
from eegbench.report.wording import count, p_equals
from eegbench.results.run_folder import NOT_JUDGED
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import LOWER_IS_BETTER

_MOST_DIFFERENCES, _MOST_CURVES = 3, 4


def comparison_findings(comparison: Comparison) -> list[Finding]:
    """The ranking, the verdicts, the clearest differences, and what to be careful of."""
    return [
        *_ranking(comparison),
        *tries_findings(comparison.tries),
        *_verdicts(comparison),
        *_differences(comparison),
        *_of_each_run(comparison),
        *_against_published(comparison),
        *(Finding("warning", text) for text in _cautions(comparison)),
        *([SIMULATED] if comparison.simulated else []),
    ]


def _of_each_run(comparison: Comparison) -> list[Finding]:
    """The runs' calibration curves and scans, where they are few. Otherwise each run's own report has them."""
    found = [
        finding._replace(text=f"{condition}: {finding.text}")
        for condition, run in comparison.runs
        for finding in (*calibration_findings(run), *scan_findings(run))
    ]
    return found if len(found) <= _MOST_CURVES else []


def _sign(metric: str) -> int:
    return -1 if metric in LOWER_IS_BETTER else 1


def _ranking(comparison: Comparison) -> Iterator[Finding]:
    metric, scores = comparison.metric, comparison.by_condition
    if len(set(comparison.n_classes.values())) > 1:
        means = listing(f"{name} {scores[name].mean():.3f} ({n} classes)" for name, n in comparison.n_classes.items())
        yield Finding(
            "note", f"The tasks differ in their chance level, so they are not ranked. Mean {metric}: {means}."
        )
        return
    best = max(scores, key=lambda name: _sign(metric) * scores[name].mean())
    score = with_interval(scores[best].to_numpy(), metric)
    if len(scores) == 1:
        yield Finding("good", f"Mean {metric} is {score}.")
    else:
        yield Finding(
            "note",
            f"The best mean {metric} is that of {best}: {score}. It was chosen on test trials, as the best of "
            f"{len(scores)}, so the score and its interval flatter it.{comparison.tries.against_chance(best)}",
        )
    table, kinds = condition_table(comparison), comparison.scores[["dataset", "model", "strategy"]].drop_duplicates()
    if len(kinds) == 1 and len(table) > 1 and "validation" in table:
        chosen = table.loc[table["validation"].idxmax()]
        text = f"To choose settings, go by the validation score: it is best for {chosen['condition']},"
        yield Finding("note", f"{text} whose test {metric} is {chosen[metric]:.3f}.")


def _differences(comparison: Comparison) -> Iterator[Finding]:
    tests = comparison.pair_tests
    clear = tests[tests["p_fdr"] < ALPHA].sort_values("p_fdr", kind="stable")
    for test in clear.head(_MOST_DIFFERENCES).itertuples():
        better, worse = (test.a, test.b) if _sign(comparison.metric) * test.effect_size > 0 else (test.b, test.a)
        where = "" if test.target == "all" else f" on {test.target}"
        size = f"{abs(test.difference):.3f} (corrected {p_equals(test.p_fdr)}, n = {test.n})"
        yield Finding("good", f"{better} beats {worse}{where} by {size}.")
    if len(tests):
        few = next((note for note in tests["note"] if note), "")
        if len(clear):
            verb = "differs" if len(clear) == 1 else "differ"
            text = f"{len(clear)} of {count(len(tests), 'pair')} {verb} after correction."
        else:
            text = f"No difference was shown, in {count(len(tests), 'pair')}."
        if len(clear) < len(tests) and not few:
            text += " A difference can be too small for these data to show."
        yield Finding("warning" if few else "note", f"{text} {few}".strip())


def _verdicts(comparison: Comparison) -> Iterator[Finding]:
    by_verdict: dict[str, list[str]] = {}
    overturned = []
    for name, run in comparison.runs:
        causes = run.record.verdict.causes if run.record.verdict else []
        if comparison.tries.overturns(name, run):
            overturned.append(name)
        else:
            by_verdict.setdefault(run.verdict + (f" ({listing(causes)})" if causes else ""), []).append(name)
    if overturned:
        yield comparison.tries.overturned_finding(list(dict.fromkeys(overturned)))
    for verdict, names in by_verdict.items():
        where = "every run" if len(names) == len(comparison.runs) else listing(dict.fromkeys(names), 8)
        if verdict == SUPPORTED:
            yield Finding("good", f"The verdict is {verdict} for {where}.")
        elif verdict == NOT_JUDGED:
            yield Finding("note", f"The verdict is {verdict} for {where}: the release that made them gave none.")
        else:
            yield Finding("warning", f"The verdict is {verdict} for {where}. Read their reasons before you rank them.")


def _against_published(comparison: Comparison) -> Iterator[Finding]:
    tests = comparison.stats
    for test in tests[family_names(tests) == PUBLISHED].itertuples():
        yield Finding(
            "note",
            f"{test.a} differs from the paper's figures ({test.b}) by {test.difference:+.3f} "
            f"(Mann-Whitney, corrected {p_equals(test.p_fdr)}).",
        )


def _cautions(comparison: Comparison) -> Iterator[str]:
    for flag in CONTROLS:
        unjudged = [(name, run) for name, run in comparison.runs if run.verdict == NOT_JUDGED]
        if flagged := [name for name, run in unjudged if flag in run.record.audit.flags]:
            where = "every run" if len(flagged) == len(comparison.runs) else listing(dict.fromkeys(flagged))
            yield f"Audit flag {flag} in {where}. Read their own reports before you rank them."
    departing: dict[str, list[str]] = {}
    for name, run in comparison.runs:
        for text in departures_of(run):
            departing.setdefault(text, []).append(name)
    for text, names in departing.items():
        yield text if len(names) == len(comparison.runs) else f"{text} This holds for {listing(names, 4)}."
    yield from comparison.notes
    yield from (f"Failed: {failure}" for failure in comparison.failures)
