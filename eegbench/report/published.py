"""A paper's figures beside the measured ones. Only on the paper's own data: beside any other they would mislead."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from pydantic import Field

from eegbench.report.page import Listing, Section
from eegbench.results.run_folder import RunFolder
from eegbench.settings import Settings
from eegbench.stats.hypothesis import Row, as_family, mann_whitney
from eegbench.stats.metrics import headline_metric
from eegbench.stats.scores import headline_scores, subject_means

Runs = Sequence[tuple[str, RunFolder]]  # with the names of their conditions
PUBLISHED = "published"  # the family of the tests against a paper's figures


class PaperData(Settings):
    """How a paper used a data set. With other `outputs` or `options` it is another task."""

    subjects: int | None = None
    outputs: tuple[str, ...] | None = None
    options: dict[str, Any] | None = None
    by_subject: dict[str, dict[str, tuple[float, ...]]] = Field(default_factory=dict)  # decoder → subject → targets


class Paper(Settings):
    """The config key `paper`: what an experiment repeats, and the scores that were published."""

    citation: str
    published: dict[str, dict[str, float | str]]  # data set → model → score
    data: dict[str, PaperData] = Field(default_factory=dict)
    departures: tuple[str, ...] = ()  # written by the run, for what its data could not have


def paper_of(run: RunFolder) -> Paper | None:
    """The paper that the run's experiment repeats, if any."""
    return Paper.model_validate(run.config["paper"]) if run.config.get("paper") else None


def departures_of(run: RunFolder) -> tuple[str, ...]:
    """What the run left out of its paper's study, in sentences."""
    paper = paper_of(run)
    return paper.departures if paper else ()


def _on_the_papers_data(runs: Runs) -> Iterator[tuple[str, RunFolder, float | str, PaperData]]:
    """The first run of each model that has a published figure."""
    seen = set()
    for name, run in runs:
        dataset, model = key = run.record.dataset, run.record.model
        paper = paper_of(run)
        if run.simulated or key in seen or paper is None:
            continue
        data, figure = paper.data.get(dataset, PaperData()), paper.published.get(dataset, {}).get(model)
        same_outputs = data.outputs is None or set(data.outputs) == set(run.record.outputs)
        if figure is not None and same_outputs and data.options in (None, run.config["dataset"].get("options")):
            seen.add(key)
            yield name, run, figure, data


def _by_subject(run: RunFolder, data: PaperData) -> pd.DataFrame:
    """A row per subject and target that both have: `measured`, then a column per published decoder."""
    measured = subject_means(headline_scores(run.main_scores)).set_index(["subject", "target"])["value"]
    targets = run.record.outputs if run.record.continuous else ["all"]
    published = {
        decoder: {
            (subject, target): value
            for subject, row in rows.items()
            for target, value in zip(targets, row, strict=False)
        }
        for decoder, rows in data.by_subject.items()
    }
    table = measured.to_frame("measured")
    return table.assign(**{decoder: table.index.map(values) for decoder, values in published.items()}).dropna()


def published_tests(runs: Runs) -> list[Row]:
    """Mann-Whitney over all subjects and targets, as Petrosyan et al. (2021) test against a competition's winner."""
    rows = []
    for name, run, _, data in _on_the_papers_data(runs):
        table, metric = _by_subject(run, data), headline_metric(run.record.scores)
        tests = [
            mann_whitney(table["measured"].to_numpy(), table[decoder].to_numpy(float)) | {"b": decoder}
            for decoder in (data.by_subject if len(table) else ())
        ]
        dataset = run.record.dataset
        rows += as_family(tests, f"{PUBLISHED}: {dataset}", a=name, metric=metric, target="all", dataset=dataset)
    return rows


def published_section(runs: Runs) -> Section:
    """The measured scores beside the paper's. It is empty unless a run used the paper's own data."""
    section, rows = Section("Published figures"), []
    for number, (name, run, figure, data) in enumerate(_on_the_papers_data(runs)):
        protocol = ", ".join(run.config[group]["name"] for group in ("strategy", "split", "sampling"))
        subjects = f"{len(run.record.n_trials)}" + (f" of {data.subjects}" if data.subjects else "")
        metric = headline_metric(run.record.scores)  # the papers give plain accuracy
        rows.append((name, protocol, subjects, metric, run.record.scores[metric], figure))
        table = _by_subject(run, data) if data.by_subject else pd.DataFrame()
        if len(table):
            section.items.append(Listing(f"published_{number}", f"{name}, a subject at a time.", table.reset_index()))
    if rows:
        table = pd.DataFrame(rows, columns=["condition", "protocol", "subjects", "metric", "measured", "published"])
        citation = next(filter(None, (paper_of(run) for _, run in runs))).citation
        section.items.insert(0, Listing("published", f"Beside {citation}.", table))
    return section
