"""From each fit's tables to each subject's and the group's, with how far they agree and which subjects are alike."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegbench.explain.occlusion import segment
from eegbench.explain.options import Explain
from eegbench.explain.view import Tables

LEAST_SUBJECTS = 4
ALIKE = 0.9  # profiles that correlate this well are one group, however HDBSCAN would split them
# Kernels and branches of different fits have nothing to do with each other, so these are not averaged.
OF_ONE_FIT = (
    "kernels",
    "kernel_bands",
    "spatial_filters",
    "class_kernels",
    "branches",
    "spatial_patterns",
    "spectral_patterns",
    "deeplift_convergence",
)
_VALUES = ("relevance", "drop", "shift", "sensitivity", "share", "change", "weight", "top", "random", "correlation")


@dataclass(frozen=True)
class Explanations:
    """The tables of `explain/`, and the notes that go with them."""

    tables: Tables  # `group/` leads the names of the means over subjects
    notes: list[str]


def mean_over(table: pd.DataFrame, *gone: str) -> pd.DataFrame:
    """The table's values, averaged over the columns `gone`."""
    keys = [name for name in table.columns if name not in (*_VALUES, *gone)]
    return table.drop(columns=list(gone)).groupby(keys, sort=False, as_index=False).mean()


def trusted(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of subjects whose decoders beat chance; all rows if there are none."""
    return table[table["meaningful"]] if table["meaningful"].any() else table


def merged(table: pd.DataFrame, options: Explain) -> pd.DataFrame:
    """The table with the targets of `explain.merge_targets` averaged."""
    names = {target: name for name, group in (options.merge_targets or {}).items() for target in group}
    return mean_over(table.assign(target=table["target"].replace(names)))


def summarise(of_fits: Tables, meaningful: Mapping[str, bool], options: Explain, same_channels: bool) -> Explanations:
    """Average the fits' tables within each subject, and then over the subjects whose decoders beat chance."""
    if options.relevance == "kernels" and "kernel_spectral_relevance" in of_fits:
        for name in ("spectral_relevance", "spatial_relevance", "band_relevance"):
            of_fits = of_fits | {f"removal_{name}": of_fits[name], name: of_fits[f"kernel_{name}"]}
    tables = {
        name: table if name in OF_ONE_FIT else mean_over(table, "fold", "repeat") for name, table in of_fits.items()
    }
    if "attribution" in tables:
        tables["attribution_in_time"] = mean_over(tables["attribution"], "channel")
    tables = {
        name: table.assign(meaningful=table["subject"].map(meaningful).astype(bool)) for name, table in tables.items()
    }
    for name, table in list(tables.items()):
        if name not in OF_ONE_FIT and (same_channels or "channel" not in table):
            tables[f"group/{name}"] = mean_over(trusted(table), "subject")
    for name, keys in (("mask", ["subject", "target"]), ("group/mask", ["target"])):
        if name in tables:
            tables[name]["cluster"] = (
                tables[name].groupby(keys)["relevance"].transform(segment, options.n_clusters).astype(int)
            )
    kept = [subject for subject, yes in meaningful.items() if yes] or list(meaningful)
    tables["agreement"] = agreement({name: table[table["subject"].isin(kept)] for name, table in of_fits.items()})
    notes = []
    if (bands := tables.get("band_relevance")) is not None:
        groups, note = subject_groups(merged(bands[bands["meaningful"]], options))
        tables |= {} if groups is None else {"groups": groups}
        notes += [note] if note else []
    return Explanations(tables, notes)


def subject_groups(band_relevance: pd.DataFrame) -> tuple[pd.DataFrame | None, str]:
    """Groups of subjects whose decoders use the same bands (Borra et al. 2023), or a note on why there are none.

    They are found by HDBSCAN with correlation distance. Group 0 holds those who fit none.
    """
    wide = band_relevance.pivot_table("relevance", "subject", ["target", "band"], sort=False).dropna(axis=1)
    wide = wide[wide.std(axis=1) > 0]  # a flat profile has no correlation
    if len(wide) < LEAST_SUBJECTS or wide.shape[1] < 3:
        return None, f"Groups need {LEAST_SUBJECTS} subjects whose decoders beat chance, and three bands."
    similarity = np.corrcoef(wide.to_numpy())
    if similarity.min() < ALIKE:
        from hdbscan import HDBSCAN

        distance = np.maximum(1 - similarity, 0) * (1 - np.eye(len(wide)))
        finder = HDBSCAN(max(2, len(wide) // 5), 1, cluster_selection_epsilon=1 - ALIKE, metric="precomputed")
        labels = finder.fit_predict(distance)
        if labels.max() > 0:
            centres = np.corrcoef(wide[labels >= 0].groupby(labels[labels >= 0]).mean())
            if centres.min() < ALIKE:
                return pd.DataFrame({"subject": wide.index, "group": labels + 1}), ""
    return None, "The subjects do not fall into groups by the bands that their decoders use."


def agreement(tables: Tables) -> pd.DataFrame:
    """The mean correlation between relevance profiles: of a subject's folds, of its seeds, and between subjects."""

    def rows() -> Iterator[tuple[str, str, str, float]]:
        for name, axis in (("spectral_relevance", "frequency"), ("spatial_relevance", "channel")):
            if name not in tables:
                continue
            wide = tables[name].pivot_table("relevance", ["subject", "fold", "repeat"], ["target", axis], sort=False)
            for subject, profiles in wide.groupby("subject", sort=False):
                for across, level in (("folds", "fold"), ("seeds", "repeat")):
                    yield name, across, subject, _mean_correlation(profiles.groupby(level).mean())
            yield name, "subjects", "all", _mean_correlation(wide.groupby("subject").mean())

    return pd.DataFrame(rows(), columns=["table", "across", "subject", "correlation"]).dropna()


def _mean_correlation(profiles: pd.DataFrame) -> float:
    pairs = profiles.T.corr().to_numpy()[np.triu_indices(len(profiles), 1)]
    return float(np.nanmean(pairs)) if np.isfinite(pairs).any() else np.nan
