"""Statistics and one report across runs."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from eegbench.report.comparison_page import Comparison, comparison_page, condition_table
from eegbench.report.page import write_page
from eegbench.report.run_folder import FORMAT_VERSION, RunFolder
from eegbench.stats.comparison import compare_conditions, compare_sizes
from eegbench.stats.conditions import flatten, name_conditions
from eegbench.stats.hypothesis import as_table
from eegbench.study import terminal
from eegbench.study.folder import check_writable, staged
from eegbench.study.outputs import write_summary
from eegbench.tables import write_csv

FILES = ("stats.csv", "conditions.csv", "figures", "tables", "report.html", "summary.json")


def compare(paths: Sequence[Path], out: Path, failures: Sequence[str] = ()) -> None:
    check_writable(out, "--out", FILES)
    runs = [RunFolder(path) for path in paths]
    names = name_conditions([flatten(run.config) for run in runs])
    scores = pd.concat([run.scores.assign(condition=name) for run, name in zip(runs, names, strict=True)])
    comparison = Comparison(
        scores,
        as_table(compare_conditions(scores) + compare_sizes(scores)),
        list(zip(names, runs, strict=True)),
        failures,
    )
    page = comparison_page(comparison, out)
    with staged(out) as folder:
        write_csv(comparison.stats, folder / "stats.csv")
        write_csv(scores, folder / "conditions.csv")
        write_summary({"format_version": FORMAT_VERSION, "conditions": names, "failures": list(failures)}, folder)
        write_page(page, folder)
    terminal.show(page.title, condition_table(comparison), page.findings, out)
