"""Reading a run's folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from pyarrow.dataset import dataset
from pyarrow.parquet import filters_to_expression

from eegbench.data.recording import Layout
from eegbench.results.config_file import read_config_file
from eegbench.results.summary import Summary, read_summary, read_summary_json
from eegbench.stats.metrics import ACCURACY, BALANCED_ACCURACY, headline_metric
from eegbench.stats.scores import full_size, subject_means
from eegbench.tables import read_csv

NOT_JUDGED = "not judged"  # the verdict of a run from before there were verdicts, or of a table of scores


@dataclass(frozen=True)
class RunFolder:
    """The files of a finished run, each read when it is first asked for."""

    path: Path

    @cached_property
    def summary(self) -> dict[str, Any]:
        """summary.json as plain data, for users."""
        return read_summary_json(self.path)

    @cached_property
    def record(self) -> Summary:
        """summary.json as a typed model."""
        return read_summary(self.path)

    @cached_property
    def config(self) -> dict[str, Any]:
        return read_config_file(self.path / "config.yaml")

    def table(self, name: str) -> pd.DataFrame | None:
        """A CSV file by its path without the ending, or None where the run wrote none."""
        path = self.path / f"{name}.csv"
        table = read_csv(path) if path.exists() else pd.DataFrame()
        return table if len(table) else None

    @cached_property
    def scores(self) -> pd.DataFrame:
        return read_csv(self.path / "scores.csv")

    @property
    def main_scores(self) -> pd.DataFrame:
        return full_size(self.scores)

    @property
    def headline(self) -> tuple[str, float]:
        """The main metric, and its mean over subjects."""
        if headline := self.record.headline:
            return headline.metric, headline.value
        metric = headline_metric(self.record.scores)
        return metric, self.record.scores[metric]

    @cached_property
    def subject_scores(self) -> pd.DataFrame:
        """A row per subject, target and metric. Both accuracies count hits over all test trials; the rest are means."""
        means, confusion = subject_means(self.main_scores), self.table("confusion")
        if confusion is None or self.record.headline is None:
            return means
        right = confusion[confusion["true"] == confusion["predicted"]].groupby("subject")
        pooled = {
            ACCURACY: right["count"].sum() / confusion.groupby("subject")["count"].sum(),
            BALANCED_ACCURACY: right["share"].mean(),
        }
        for metric, values in pooled.items():
            rows = means["metric"] == metric
            means.loc[rows, "value"] = means["subject"][rows].map(values)
        return means

    @property
    def verdict(self) -> str:
        return self.record.verdict.level if self.record.verdict else NOT_JUDGED

    @property
    def reasons(self) -> list[str]:
        return list(self.record.verdict.reasons) if self.record.verdict else []

    @property
    def n_classes(self) -> int:
        return 0 if self.record.continuous else len(self.record.outputs)

    def first_trial(self, subject: str) -> pd.DataFrame:
        """The predictions of the subject's first test trial."""
        path, of_subject = self.path / "predictions.parquet", [("subject", "==", subject), ("repeat", "==", 0)]
        first = dataset(path).head(
            1, columns=["fold", "trial"], filter=filters_to_expression(of_subject), use_threads=False
        )
        fold, trial = first.to_pylist()[0].values()
        return pd.read_parquet(
            path, filters=[*of_subject, ("fold", "==", fold), ("trial", "==", trial)], use_threads=False
        )

    def first_stretch(self, subject: str, seconds: float = 30.0) -> pd.DataFrame:
        """The first test trial of continuous targets, and the blocks that go on from it. `time` runs through them."""
        first = self.first_trial(subject)
        fold, trial, blocks = first["fold"].iloc[0], first["trial"].iloc[0], [first]
        same = [("subject", "==", subject), ("repeat", "==", 0), ("fold", "==", fold)]
        step = first["time"].diff().median()
        while blocks[-1]["time"].max() < seconds:
            filters = [*same, ("trial", "==", trial + len(blocks))]
            block = pd.read_parquet(self.path / "predictions.parquet", filters=filters, use_threads=False)
            if block.empty or not block["time"].min() <= step:  # after a break, the first window ends much later
                break
            blocks.append(block.assign(time=block["time"] - block["time"].min() + blocks[-1]["time"].max() + step))
        stretch = pd.concat(blocks)
        return stretch[stretch["time"] <= stretch["time"].min() + seconds]

    @property
    def simulated(self) -> bool:
        return self.record.simulated

    @property
    def layout(self) -> Layout:
        return Layout.model_validate(self.record.layout)

    @property
    def title(self) -> str:
        return title_of(self.record.identity, self.config["sampling"]["name"], self.simulated)


def title_of(identity: Mapping[str, str], sampling: str, simulated: bool) -> str:
    model = identity["model"] + (", cropped" if sampling == "cropped" else "")
    return f"{model}, {identity['strategy']}, on {identity['dataset']}" + (" (simulated)" if simulated else "")
