"""What a search found."""

import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from eegbench.audit.wording import metric_name
from eegbench.report.figures import search as draw
from eegbench.report.methods.phrasing import said
from eegbench.report.page import Finding, Listing, Plot, Section
from eegbench.report.wording import p_equals
from eegbench.stats.hypothesis import ALPHA
from eegbench.tables import read_csv

SEARCH_TRIALS, SEARCH_SUMMARY = "search_trials.csv", "search.json"
_FEWEST_TO_RANK = 20


def search_findings(folder: Path) -> list[Finding]:
    """The best trial of the search in `folder`, and how far to trust it."""
    found, n_trials = json.loads((folder / SEARCH_SUMMARY).read_bytes()), len(read_csv(folder / SEARCH_TRIALS))
    values = ", ".join(
        f"{key}={value:.3g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in found["best_params"].items()
    )
    caution = "The best of many validation scores is too high. Confirm the choice on other subjects or a given split."
    if n_trials < _FEWEST_TO_RANK:
        caution += f" With {n_trials} trials, the order of importance is mostly chance."
    best = f"The best validation score is {found['best_value']:.3f}, in trial {found['best_trial']}: {values}."
    on_test = [_on_test_trials(found["best_test"])] if "best_test" in found else []
    return [Finding("note", best), *on_test, Finding("note", caution)]


def _on_test_trials(test: Mapping[str, Any]) -> Finding:
    text = "The search chose that trial on validation trials"
    text += ", which can be the test trials of other folds." if test["several_folds"] else ", and saw no test trial."
    text += f" Its test {metric_name(test['metric'])} is {test['value']:.3f}"
    if "p" not in test:
        return Finding("note", f"{text}, with no test against chance.")
    is_above = test["p_corrected"] <= ALPHA
    text += f", which {'beats' if is_above else 'is not shown to beat'} chance ({p_equals(test['p'])} alone, and "
    text += f"{p_equals(test['p_corrected'])} as one of {test['tries']} tries)."
    return Finding("note" if is_above else "warning", text)


def search_statements(folder: Path) -> list[str]:
    """For the methods. There are none if `folder` holds no search."""
    if not (folder / SEARCH_SUMMARY).exists():
        return []
    found, trials = json.loads((folder / SEARCH_SUMMARY).read_bytes()), read_csv(folder / SEARCH_TRIALS)
    return [
        f"In a search, Optuna tried {len(trials)} settings of {said(list(found['best_params']))}. The one with the "
        f"highest mean validation score was chosen, without regard to its test score: {said(found['best_params'])}."
    ]


def search_section(folder: Path) -> Section:
    """The trials of the search in `folder`. It is empty if there was no search."""
    if not (folder / SEARCH_SUMMARY).exists():
        return Section("Search")
    found, trials = json.loads((folder / SEARCH_SUMMARY).read_bytes()), read_csv(folder / SEARCH_TRIALS)
    trials, importances = trials.drop(columns="folder"), found["importances"]
    return Section(
        "Search",
        [
            Plot(
                "search_history",
                "Left: each trial's validation score, in order. Right: Optuna's estimate of how much each key matters.",
                partial(draw.history_and_importance, trials, found["best_trial"], importances),
            ),
            Plot(
                "search_values",
                "Each trial's score against the value of each key. The ring is the best trial. Where the dots gather "
                "is where the search found good scores.",
                partial(draw.score_by_value, trials, found["best_trial"]),
            ),
            Listing("search_trials", "All finished trials.", trials.sort_values("score", ascending=False), folded=True),
        ],
    )
