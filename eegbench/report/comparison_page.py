"""The report across runs."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from eegbench.audit.controls import CONTROLS
from eegbench.errors import listing
from eegbench.report.figures import curves
from eegbench.report.figures import scores as draw
from eegbench.report.findings import SIMULATED, count, with_interval
from eegbench.report.page import Finding, Listing, Page, Plot, Section
from eegbench.report.paper_sections import paper_sections
from eegbench.report.run_folder import RunFolder
from eegbench.report.run_page import calibration_section, mean_confusion, tests_listing
from eegbench.stats.comparison import FULL_SIZE, subject_means
from eegbench.stats.hypothesis import ALPHA, mean_interval
from eegbench.stats.metrics import LOWER_IS_BETTER, headline_metric

_MOST_DIFFERENCES = 3


@dataclass(frozen=True)
class Comparison:
    scores: pd.DataFrame  # like scores.csv, with a column `condition`
    stats: pd.DataFrame
    runs: Sequence[tuple[str, RunFolder]]  # with their conditions; tables from elsewhere have none
    confusion: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    failures: Sequence[str] = ()

    @staticmethod
    def address(run: RunFolder, out: Path) -> str:
        return Path(os.path.relpath(run.path.resolve(), out.resolve())).as_posix()

    @cached_property
    def metric(self) -> str:
        return headline_metric(list(self.scores["metric"].unique()))

    @cached_property
    def means(self) -> pd.DataFrame:
        """The headline metric, a row for each subject, target and condition."""
        main = self.scores[(self.scores["train_size"] == FULL_SIZE) & (self.scores["metric"] == self.metric)]
        return subject_means(main, ["dataset", "condition"])

    @cached_property
    def by_condition(self) -> dict[str, pd.Series]:
        values = self.means.groupby(["condition", "subject"], sort=False)["value"].mean()
        return {name: values[name] for name in self.means["condition"].unique()}

    @cached_property
    def pair_tests(self) -> pd.DataFrame:
        tests = self.stats
        return tests[
            (tests["metric"] == self.metric)
            & (tests["test"] != "friedman")
            & tests["family"].astype(str).str.startswith("conditions")
        ]

    @property
    def simulated(self) -> bool:
        return any(run.simulated for _, run in self.runs) or bool(self.scores["dataset"].str.startswith("sim_").any())


def condition_table(comparison: Comparison) -> pd.DataFrame:
    rows = [(name, len(values), *mean_interval(values.to_numpy())) for name, values in comparison.by_condition.items()]
    table = pd.DataFrame(rows, columns=["condition", "subjects", comparison.metric, "ci_low", "ci_high"])
    validation = pd.Series(
        [run.summary["validation_score"] for _, run in comparison.runs], [name for name, _ in comparison.runs], float
    )
    return table.assign(validation=table["condition"].map(validation.groupby(level=0).mean())).dropna(axis=1, how="all")


def comparison_page(comparison: Comparison, out: Path) -> Page:
    datasets = ", ".join(comparison.scores["dataset"].unique())
    title = f"{count(comparison.scores['condition'].nunique(), 'condition')} on {datasets}"
    links = [(name, quote(f"{comparison.address(run, out)}/report.html")) for name, run in comparison.runs]
    sections = [
        _scores(comparison),
        calibration_section(comparison.scores, comparison.stats),
        *paper_sections(comparison.runs),
        _cost(comparison),
        _confusion(comparison),
        Section("Statistics", [tests_listing(comparison.stats, len(comparison.stats) > 12)]),
    ]
    return Page(
        title + " (simulated)" * comparison.simulated,
        comparison.simulated,
        list(_findings(comparison)),
        sections,
        links,
    )


def _scores(comparison: Comparison) -> Section:
    tables = [table for _, run in comparison.runs if (table := run.table("chance")) is not None]
    levels = pd.Series([table["chance"][table["metric"] == comparison.metric].mean() for table in tables], dtype=float)
    chance = float(levels.mean()) if len(levels) and levels.max() - levels.min() < 0.05 else None
    return Section(
        "Scores",
        [
            Plot(
                "conditions",
                "Dots are subjects; squares are means with their 95% confidence intervals. Brackets mark the "
                "clearest differences (Wilcoxon with FDR: * p < 0.05, ** < 0.01, *** < 0.001).",
                partial(draw.condition_scores, comparison.means, comparison.pair_tests, chance),
            ),
            Listing("conditions", "Means over subjects.", condition_table(comparison)),
        ],
    )


def _cost(comparison: Comparison) -> Section:
    if len(comparison.runs) < 2:
        return Section("Cost")
    costs = pd.DataFrame(
        {"condition": name, **{key: run.summary[key] for key in ("n_parameters", "train_seconds")}}
        for name, run in comparison.runs
    )
    table = condition_table(comparison)[["condition", comparison.metric]].merge(
        costs.groupby("condition", as_index=False).mean()
    )
    table["n_parameters"] = table["n_parameters"].round().astype(int)
    caption = "Score against size and training time. A transfer fit's time leaves out the fit that it starts from."
    plot = Plot("cost", caption, partial(curves.score_against_cost, table, comparison.metric))
    return Section("Cost", [plot, Listing("cost", "Size and time.", table, folded=True)])


def _confusion(comparison: Comparison) -> Section:
    if comparison.confusion is None:
        return Section("Confusion")
    shares = {str(name): mean_confusion(own) for name, own in comparison.confusion.groupby("condition", sort=False)}
    return Section(
        "Confusion", [Plot("confusion", "Averaged over subjects.", partial(draw.confusion_matrices, shares))]
    )


def _findings(comparison: Comparison) -> Iterator[Finding]:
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
        text += " The others may differ too, by less than these data can show." * (len(clear) < len(tests))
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
