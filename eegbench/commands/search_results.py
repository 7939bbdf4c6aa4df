"""What a search leaves in its folder: its trials, the best config, and a page of what mattered."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from eegbench.report.page import Page, write_single_page
from eegbench.report.search_section import SEARCH_SUMMARY, SEARCH_TRIALS, search_findings, search_section
from eegbench.results.config_file import read_config_file, write_config_file
from eegbench.results.summary import read_summary
from eegbench.tables import write_csv


def write_search(
    trials: pd.DataFrame, best: int, values: Mapping[str, Any], importances: Mapping[str, float], folder: Path
) -> None:
    """`trials` has the columns trial, score and folder, and one for each searched key."""
    row = trials[trials["trial"] == best].iloc[0]
    write_csv(trials, folder / SEARCH_TRIALS)
    found = {"name": "optuna", "best_params": dict(values), "best_value": float(row["score"])}
    (folder / "optimization_results.yaml").write_text(yaml.safe_dump(found, sort_keys=False), "utf-8")
    about = found | {"best_trial": best, "importances": {key: float(share) for key, share in importances.items()}}
    (folder / SEARCH_SUMMARY).write_text(json.dumps(about, indent=2), "utf-8")
    is_simulated = False
    path = Path(row["folder"], "config.yaml")
    if path.exists():
        config = read_config_file(path)
        for group in ("explain", "audit", "baseline"):  # a search leaves them out, and the chosen run needs them
            config[group]["enabled"] = True
        write_config_file(config | {"figures": True}, folder / "best.yaml")
        is_simulated = read_summary(path.parent).simulated
    findings = search_findings(folder)
    title = f"A search of {len(trials)} trials" + (" (simulated)" if is_simulated else "")
    write_single_page(Page(title, is_simulated, findings, [search_section(folder)]), folder / "search.html")
    print(f"\n{findings[0].text}\nWhat mattered: {folder / 'search.html'}")
    print(f"Run the best: eegbench train {folder / 'best.yaml'}")
