"""What a search leaves in its folder: its trials, the best config, and a page of what mattered."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from eegbench.commands.compare import settings_of
from eegbench.report.methods.document import Methods, methods_of, paragraph
from eegbench.report.page import Page, write_single_page
from eegbench.report.search_section import (
    SEARCH_SUMMARY,
    SEARCH_TRIALS,
    search_findings,
    search_section,
    search_statements,
)
from eegbench.report.tries import tries_of
from eegbench.results.config_file import read_config_file, write_config_file
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import SUMMARY, read_summary
from eegbench.stats.conditions import name_conditions
from eegbench.tables import write_csv


def _named_runs(folders: Iterable[Path]) -> list[tuple[str, RunFolder]]:
    """With the names of their conditions. The folder of an earlier trial may be gone."""
    runs = [RunFolder(folder) for folder in folders if (folder / SUMMARY).exists()]
    return list(zip(name_conditions([settings_of(run) for run in runs]), runs, strict=True)) if runs else []


def write_chance(folder: Path, runs: Sequence[Path], _failures: Sequence[str] = ()) -> None:
    """chance.csv, for a search that ends with no comparison of its own."""
    write_csv(tries_of(_named_runs(runs)).table, folder / "chance.csv")


def _on_test_trials(folders: Iterable[Path], best: Path) -> dict[str, Any]:
    """The chosen trial's test against chance, corrected for all trials."""
    runs = _named_runs(folders)
    tries = tries_of(runs)
    for name, run in runs:
        if run.path == best:
            test = tries.row(name).dropna().drop("condition").to_dict()
            return {"best_test": test | {"tries": tries.n_tested, "several_folds": run.scores["fold"].nunique() > 1}}
    return {}


def write_search(
    trials: pd.DataFrame, best: int, values: Mapping[str, Any], importances: Mapping[str, float], folder: Path
) -> None:
    """`trials` has the columns trial, score and folder, and one for each searched key."""
    row = trials[trials["trial"] == best].iloc[0]
    write_csv(trials, folder / SEARCH_TRIALS)
    found = {"name": "optuna", "best_params": dict(values), "best_value": float(row["score"])}
    (folder / "optimization_results.yaml").write_text(yaml.safe_dump(found, sort_keys=False), "utf-8")
    about = found | {"best_trial": best, "importances": {key: float(share) for key, share in importances.items()}}
    about |= _on_test_trials(map(Path, trials["folder"]), Path(row["folder"]))
    (folder / SEARCH_SUMMARY).write_text(json.dumps(about, indent=2), "utf-8")
    is_simulated, sections = False, [search_section(folder)]
    path = Path(row["folder"], "config.yaml")
    if path.exists():
        config = read_config_file(path)
        for group in ("explain", "audit", "baseline"):  # a search leaves them out, and the chosen run needs them
            config[group]["enabled"] = True
        write_config_file(config | {"figures": True}, folder / "best.yaml")
        is_simulated = read_summary(path.parent).simulated
        of_the_best = methods_of(RunFolder(path.parent)).paragraphs
        sections.append(
            Methods([paragraph("Search", search_statements(folder)), *of_the_best]).section(with_files=False)
        )
    findings = search_findings(folder)
    title = f"A search of {len(trials)} trials" + (" (simulated)" if is_simulated else "")
    write_single_page(Page(title, is_simulated, findings, sections), folder / "search.html")
    print("", *(finding.text for finding in findings), f"What mattered: {folder / 'search.html'}", sep="\n")
    print(f"Run the best: eegbench train {folder / 'best.yaml'}")
