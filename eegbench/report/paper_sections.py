"""What the report of a paper's experiment adds: the published figures, and the explanations."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from eegbench.report.explaining.sections import explanation_sections
from eegbench.report.page import Listing, Plot, Section
from eegbench.report.run_folder import RunFolder
from eegbench.stats.metrics import headline_metric

_MOST_EXPLAINED = 3


def paper_sections(runs: Sequence[tuple[str, RunFolder]]) -> list[Section]:
    runs = [(name, run) for name, run in runs if run.config.get("paper")]
    explained = [(name, run) for name, run in runs if "explain" in run.summary][:_MOST_EXPLAINED]
    return [
        _published(runs),
        *(section for number, pair in enumerate(explained) for section in _explanations(number, *pair)),
    ]


def _published(runs: Sequence[tuple[str, RunFolder]]) -> Section:
    """Only on the paper's own data: beside any other, its figures would mislead."""
    rows: dict[tuple[str, str], tuple[object, ...]] = {}
    for name, run in runs:
        dataset, model, scores = (run.summary[key] for key in ("dataset", "model", "scores"))
        if not run.simulated and (figure := run.config["paper"]["published"].get(dataset, {}).get(model)) is not None:
            metric = headline_metric(scores)
            rows.setdefault((dataset, model), (name, len(run.summary["n_trials"]), metric, scores[metric], figure))
    if not rows:
        return Section("Published figures")
    table = pd.DataFrame(rows.values(), columns=["condition", "subjects", "metric", "measured", "published"])
    return Section(
        "Published figures", [Listing("published", f"Beside {runs[0][1].config['paper']['citation']}.", table)]
    )


def _explanations(number: int, name: str, run: RunFolder) -> list[Section]:
    return [
        replace(
            section,
            title=f"{section.title}: {name}",
            items=[
                i._replace(name=f"{number}_{i.name}") if isinstance(i, Plot | Listing) else i for i in section.items
            ],
        )
        for section in explanation_sections(run)
    ]
