"""The report across runs."""

from functools import partial
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from eegbench.report.comparison import CONDITIONS, Comparison, condition_table, family_names
from eegbench.report.comparison_findings import comparison_findings
from eegbench.report.figures import curves
from eegbench.report.figures import scores as draw
from eegbench.report.figures.conditions import condition_scores, differences
from eegbench.report.methods.comparing import comparison_methods
from eegbench.report.page import Item, Listing, Page, Plot, Section
from eegbench.report.paper_sections import paper_sections, recovery_section
from eegbench.report.published import paper_of, published_section
from eegbench.report.return_section import return_section
from eegbench.report.search_section import search_section, search_statements
from eegbench.report.shared_sections import calibration_section, mean_confusion, tests_listing
from eegbench.report.wording import count
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import RMSE
from eegbench.stats.scores import full_size, subject_means


def comparison_page(comparison: Comparison, out: Path) -> Page:
    """The page of a sweep, an experiment or `compare`. Its links start from the folder `out`."""
    datasets = ", ".join(comparison.scores["dataset"].unique())
    title = f"{count(comparison.scores['condition'].nunique(), 'condition')} on {datasets}"
    papers = [paper_of(run) for _, run in comparison.runs]
    citations = {paper.citation if paper else "" for paper in papers}
    if len(citations) == 1 and all(citations):
        title = f"After {citations.pop()}: {title}"
    links = [(name, quote(f"{comparison.address(run, out)}/report.html")) for name, run in comparison.runs]
    search = out / "search" if (out / "search").is_dir() else out
    sections = [
        _scores(comparison),
        published_section(comparison.runs),
        calibration_section(comparison.scores, comparison.stats),
        _changes(comparison),
        search_section(search),
        _cost(comparison),
        return_section(comparison.runs, comparison.stats),
        recovery_section(comparison.runs),
        _confusion(comparison),
        Section("Statistics", [tests_listing(comparison.stats, len(comparison.stats) > 12)]),
        *paper_sections(comparison.runs, comparison.tries),
        comparison_methods(comparison, search_statements(search)).section(),
    ]
    return Page(
        title + (" (simulated)" if comparison.simulated else ""),
        comparison.simulated,
        comparison_findings(comparison),
        sections,
        links,
    )


def _scores(comparison: Comparison) -> Section:
    found = [run.table("chance") for _, run in comparison.runs]
    tables = [table for table in found if table is not None]
    levels = pd.Series([table["chance"][table["metric"] == comparison.metric].mean() for table in tables], dtype=float)
    chance = float(levels.mean()) if len(levels) and levels.max() - levels.min() < 0.05 else None
    enough = max(map(len, comparison.by_condition.values())) > 2
    caption = "Dots are subjects; squares are their means" + (", with the 95% confidence interval." if enough else ".")
    if (comparison.pair_tests["p_fdr"] < ALPHA).any():
        caption += f" Brackets mark the clearest differences (corrected: {draw.KEY_TO_STARS})."
    plot = Plot("conditions", caption, partial(condition_scores, comparison.means, comparison.pair_tests, chance))
    table, caption = condition_table(comparison), "Means over subjects."
    if "validation" in table:
        caption += " validation is the score on training trials that were held out, by which to choose settings."
    if "p_corrected" in table:
        caption += " p_corrected tests against chance, and allows for the number of conditions."
    items: list[Item] = [plot, Listing("conditions", caption, table)]
    if comparison.tries.n_tested:
        caption = "Each condition against chance. value counts hits over all test trials, as the run's own test does."
        items.append(Listing("chance", caption, comparison.tries.table, folded=True))
    errors = comparison.scores[comparison.scores["metric"] == RMSE]
    if len(errors):
        means = subject_means(full_size(errors), ["dataset", "condition"])
        tests = comparison.stats[comparison.stats["metric"] == RMSE].query(
            "test == 'wilcoxon' and a in @means.condition"
        )
        caption = "The same for the error, in the targets' own units. Further left is better."
        items.append(Plot("conditions_rmse", caption, partial(condition_scores, means, tests, None)))
    return Section("Scores", items)


def _changes(comparison: Comparison) -> Section:
    """A figure for each family of an experiment, such as its ablation."""
    section, tests, scores = Section("Changes"), comparison.pair_tests, comparison.by_condition
    families = family_names(tests).str.extract(f"^{CONDITIONS}, (.*)")[0]
    for number, (family, pairs) in enumerate(tests.groupby(families, sort=False)):
        one_reference = pairs["a"].nunique() == 1
        pairs = pairs.assign(pair=pairs["b"] if one_reference else pairs["b"] + " − " + pairs["a"])
        table = pd.DataFrame({row.pair: scores[row.b] - scores[row.a] for row in pairs.itertuples()})
        against = f"against {pairs['a'].iloc[0]}" if one_reference else "within each pair"
        caption = (
            f"{str(family).capitalize()}: the change {against}. Bars are means with their standard error, and dots are "
            "subjects. Stars mark a corrected p under 0.05 for every target."
        )
        plot = partial(differences, table, pairs.groupby("pair")[["p_fdr"]].max(), comparison.metric)
        section.items.append(Plot(f"changes_{number}", caption, plot))
    return section


def _cost(comparison: Comparison) -> Section:
    if len(comparison.runs) < 2:
        return Section("Cost")
    costs = pd.DataFrame(
        {"condition": name, "n_parameters": run.record.n_parameters, "train_seconds": run.record.train_seconds}
        for name, run in comparison.runs
    )
    table = condition_table(comparison)[["condition", comparison.metric]].merge(
        costs.groupby("condition", as_index=False).mean()
    )
    table["n_parameters"] = table["n_parameters"].round().astype(int)
    caption = (
        "Score against size. A larger dot took longer to train, so the best decoders are small dots at the upper left."
    )
    if (comparison.scores["strategy"] == "tl_ws").any():
        caption += " A transfer fit's time leaves out the fit that it starts from."
    plot = Plot("cost", caption, partial(curves.score_against_cost, table, comparison.metric))
    return Section("Cost", [plot, Listing("cost", "Size and time.", table, folded=True)])


def _confusion(comparison: Comparison) -> Section:
    if comparison.confusion is None:
        return Section("Confusion")
    shares = {str(name): mean_confusion(cells) for name, cells in comparison.confusion.groupby("condition", sort=False)}
    return Section(
        "Confusion",
        [
            Plot(
                "confusion",
                "Each row shows where the trials of one class went; the diagonal is right. Mean over subjects.",
                partial(draw.confusion_matrices, shares),
            )
        ],
    )
