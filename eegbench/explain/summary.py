"""From each fit's tables to those a subject, and those of the group."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from eegbench.explain.agreement import agreement
from eegbench.explain.groups import subject_groups
from eegbench.explain.occlusion import segment
from eegbench.explain.options import Explain
from eegbench.explain.view import Tables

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
    tables: Tables  # `group/` leads the names of the means over subjects
    notes: list[str]


def mean_over(table: pd.DataFrame, *gone: str) -> pd.DataFrame:
    keys = [name for name in table.columns if name not in (*_VALUES, *gone)]
    return table.drop(columns=list(gone)).groupby(keys, sort=False, as_index=False).mean()


def trusted(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of subjects whose decoders beat chance; all rows if there are none."""
    return table[table["meaningful"]] if table["meaningful"].any() else table


def merged(table: pd.DataFrame, options: Explain) -> pd.DataFrame:
    names = {own: name for name, group in (options.merge_targets or {}).items() for own in group}
    return mean_over(table.assign(target=table["target"].replace(names)))


def summarise(of_fits: Tables, meaningful: Mapping[str, bool], options: Explain, same_channels: bool) -> Explanations:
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
