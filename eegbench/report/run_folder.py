"""Reading a run's folder."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from pyarrow.dataset import dataset
from pyarrow.parquet import filters_to_expression

from eegbench.data.recording import Layout
from eegbench.errors import UserError, first_line
from eegbench.stats.metrics import headline_metric
from eegbench.stats.scores import full_size, subject_means
from eegbench.tables import read_csv

FORMAT_VERSION = 1
NOT_JUDGED = "not judged"  # the verdict of a run from before there were verdicts, or of a table of scores


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @cached_property
    def summary(self) -> dict[str, Any]:
        try:
            summary: dict[str, Any] = json.loads((self.path / "summary.json").read_bytes())
            version = summary["format_version"]
        except (OSError, ValueError, KeyError) as error:
            raise UserError(f"{self.path} is not the folder of a finished run: {first_line(error)}.") from None
        if version > FORMAT_VERSION:
            raise UserError(f"{self.path} has the newer format version {version}. Upgrade eegbench.")
        return summary

    @cached_property
    def config(self) -> dict[str, Any]:
        return dict(yaml.safe_load((self.path / "config.yaml").read_text("utf-8")))

    def table(self, name: str) -> pd.DataFrame | None:
        """A CSV file by its path without the ending, or None where the run wrote none."""
        path = self.path / f"{name}.csv"
        return table if path.exists() and len(table := read_csv(path)) else None

    @cached_property
    def scores(self) -> pd.DataFrame:
        return read_csv(self.path / "scores.csv")

    @property
    def main_scores(self) -> pd.DataFrame:
        return full_size(self.scores)

    @property
    def headline(self) -> tuple[str, float]:
        """The main metric, and its mean over subjects."""
        if headline := self.summary.get("headline"):
            return headline["metric"], headline["value"]
        metric = headline_metric(self.summary["scores"])
        return metric, self.summary["scores"][metric]

    @cached_property
    def subject_scores(self) -> pd.DataFrame:
        """A row per subject, target and metric. Both accuracies count hits over all test trials; the rest are means."""
        means, confusion = subject_means(self.main_scores), self.table("confusion")
        if confusion is None or "headline" not in self.summary:
            return means
        right = confusion[confusion["true"] == confusion["predicted"]].groupby("subject")
        pooled = {
            "accuracy": right["count"].sum() / confusion.groupby("subject")["count"].sum(),
            "balanced_accuracy": right["share"].mean(),
        }
        for metric, values in pooled.items():
            rows = means["metric"] == metric
            means.loc[rows, "value"] = means["subject"][rows].map(values)
        return means

    @property
    def verdict(self) -> str:
        return str(self.summary.get("verdict", {}).get("level", NOT_JUDGED))

    @property
    def reasons(self) -> list[str]:
        return list(self.summary.get("verdict", {}).get("reasons", ()))

    @property
    def n_classes(self) -> int:
        return 0 if self.summary["continuous"] else len(self.summary["outputs"])

    def first_trial(self, subject: str) -> pd.DataFrame:
        """The predictions of the subject's first test trial."""
        path, own = self.path / "predictions.parquet", [("subject", "==", subject), ("repeat", "==", 0)]
        first = dataset(path).head(1, columns=["fold", "trial"], filter=filters_to_expression(own), use_threads=False)
        fold, trial = first.to_pylist()[0].values()
        return pd.read_parquet(path, filters=[*own, ("fold", "==", fold), ("trial", "==", trial)], use_threads=False)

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
        return bool(self.summary["simulated"])

    @property
    def layout(self) -> Layout:
        return Layout.model_validate(self.summary["layout"])

    @property
    def title(self) -> str:
        return title_of(self.summary, self.config["sampling"]["name"], self.simulated)


def title_of(identity: Mapping[str, str], sampling: str, simulated: bool) -> str:
    model = identity["model"] + ", cropped" * (sampling == "cropped")
    return f"{model}, {identity['strategy']}, on {identity['dataset']}" + " (simulated)" * simulated
