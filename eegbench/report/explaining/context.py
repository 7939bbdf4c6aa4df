"""A run's explanation tables, as the figures need them."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from eegbench.explain.options import Explain
from eegbench.explain.summary import trusted
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import ExplainResult
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import HEADLINE_METRICS


@dataclass(frozen=True)
class Explained:
    """A run, seen through its explanations."""

    run: RunFolder

    @cached_property
    def options(self) -> Explain:
        return Explain.model_validate(self.run.config["explain"])

    @property
    def result(self) -> ExplainResult:
        """The run's summary of its explanations. Only a run with their tables has one."""
        assert self.run.record.explain is not None
        return self.run.record.explain

    @property
    def all_at_chance(self) -> bool:
        return not any(self.result.meaningful.values())

    def table(self, name: str) -> pd.DataFrame | None:
        """Without the decoders at chance, unless all are. Relevance by removal is signed here."""
        table = with_rises(self.run.table(f"explain/{name}"))
        return trusted(table) if table is not None and "meaningful" in table else table

    def over_channels(self, name: str) -> pd.DataFrame | None:
        """Where subjects have electrodes of their own, no mean over subjects makes sense: the best subject's."""
        table = self.table(name)
        return table if table is None or self.run.record.same_channels else table[table["subject"] == self.best]

    @property
    def whose(self) -> str:
        """A sentence for the caption of a table from `over_channels`."""
        return self.averaged if self.run.record.same_channels else f"Subject {self.best}, who scored highest."

    @cached_property
    def subjects(self) -> list[str]:
        """Those who are in the figures."""
        return [subject for subject, beats in self.result.meaningful.items() if beats or self.all_at_chance]

    @property
    def share_shown(self) -> str:
        """Who is in the figures, such as `Only subject 1 of 5`. It is empty if all are."""
        n_all = len(self.result.meaningful)
        if len(self.subjects) == n_all:
            return ""
        if len(self.subjects) == 1:
            return f"Only subject {self.subjects[0]} of {n_all}"
        return f"{len(self.subjects)} of {n_all} subjects"

    @property
    def averaged(self) -> str:
        """A sentence for the caption of a mean over subjects."""
        if self.share_shown:
            return f"{self.share_shown}: the others were not shown to beat chance."
        return f"Mean over {len(self.subjects)} subjects." if len(self.subjects) > 1 else f"Subject {self.subjects[0]}."

    def of_best_fit(self, name: str) -> pd.DataFrame | None:
        """The table's rows for the first fit of the best subject."""
        if (table := self.table(name)) is None:
            return None
        fits = table[(table["subject"] == self.best) & (table["repeat"] == 0)]
        return fits[fits["fold"] == fits["fold"].min()] if len(fits) else None

    @cached_property
    def best(self) -> str:
        """The explained subject with the highest score."""
        explained = self.table("spectral_relevance")
        assert explained is not None
        scores = self.run.main_scores
        scores = scores[scores["metric"].isin(HEADLINE_METRICS) & scores["subject"].isin(explained["subject"])]
        return str(scores.groupby("subject")["value"].mean().idxmax())

    def significant(self, family: str) -> pd.DataFrame:
        """The family's tests with a corrected p under 0.05."""
        tests = self.run.table("stats")
        if tests is None:
            return pd.DataFrame(columns=["target", "time", "difference"])
        return tests[(tests["family"] == family) & (tests["p_fdr"] < ALPHA)]

    @property
    def band_names(self) -> list[str]:
        return list(self.options.bands_within(self.run.layout.band))


def with_rises(table: pd.DataFrame | None) -> pd.DataFrame | None:
    """The table with its signed `drop` as the relevance. The positive part alone would show noise as a fall."""
    return table.assign(relevance=table["drop"]) if table is not None and "drop" in table else table


def channel_means(table: pd.DataFrame, by: str, value: str = "relevance") -> dict[str, pd.Series]:
    """For each value of the column `by`, the mean at each channel. `all` gets an empty title."""
    groups = table.groupby(by, sort=False)
    return {
        "" if name == "all" else str(name): rows.groupby("channel", sort=False)[value].mean() for name, rows in groups
    }
