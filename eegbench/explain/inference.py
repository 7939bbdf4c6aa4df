"""Tests on explanations. The unit is the subject.

All subjects are tested. To keep those whose decoders beat chance would choose them by the very test trials on which
their relevance is measured, and a lucky decoder loses its luck when any band is taken away.
"""

from collections.abc import Iterator
from itertools import combinations

import pandas as pd

from eegbench.explain.options import Explain
from eegbench.explain.summary import merged
from eegbench.explain.view import Tables
from eegbench.stats.hypothesis import Row, all_pairs, as_family, paired_t, permutation_t, tfce, wilcoxon
from eegbench.stats.scores import by_subject


def explanation_tests(tables: Tables, options: Explain) -> list[Row]:
    """The rows of stats.csv for each table that has a test and at least two subjects."""
    usable = {name: table for name, table in tables.items() if "subject" in table}
    tests = {
        "band_relevance": _between_bands,
        "spectral_relevance": _merged_targets_agree,
        "deletion": _top_against_random,
        "attribution_in_time": _against_baseline,
        "occlusion": _occluded_cells,
        "ersp": _between_classes,
    }
    return [
        row
        for name, test in tests.items()
        if name in usable and usable[name]["subject"].nunique() > 1
        for row in test(usable[name], options)
    ]


def _between_bands(table: pd.DataFrame, options: Explain) -> Iterator[Row]:
    for target, of_target in merged(table, options).groupby("target", sort=False):
        wide = by_subject(of_target, "band", "drop" if "drop" in of_target else "relevance")
        yield from all_pairs(wide, f"bands: {target}", metric="band_relevance", target=target)


def _merged_targets_agree(table: pd.DataFrame, options: Explain) -> list[Row]:
    spectra = {target: by_subject(of_target, "frequency", "relevance") for target, of_target in table.groupby("target")}
    rows = [
        tfce((spectra[a] - spectra[b]).to_numpy()) | {"target": name, "a": a, "b": b}
        for name, targets in (options.merge_targets or {}).items()
        for a, b in combinations(targets, 2)
        if a in spectra and b in spectra
    ]
    return as_family(rows, "merged targets", metric="spectral_relevance")


def _top_against_random(table: pd.DataFrame, _: Explain) -> list[Row]:
    rows = [
        wilcoxon(losses["top"].to_numpy(), losses["random"].to_numpy())
        | {"a": f"top {feature}", "b": f"random {feature}"}
        for feature, losses in table.groupby("feature", sort=False)
    ]
    return as_family(rows, "deletion", metric="drop", target="all")


def _against_baseline(table: pd.DataFrame, options: Explain) -> Iterator[Row]:
    if options.baseline is None:
        return
    for method, of_method in table.groupby("method"):
        wide = by_subject(of_method, "time", "relevance")
        inside = (wide.columns >= options.baseline[0]) & (wide.columns < options.baseline[1])
        if inside.any() and not inside.all():
            rows = permutation_t(wide.loc[:, ~inside].sub(wide.loc[:, inside].mean(axis=1), axis=0).to_numpy())
            named = [
                row | {"a": f"{time:g} s", "time": time} for row, time in zip(rows, wide.columns[~inside], strict=True)
            ]
            yield from as_family(named, f"time course: {method}", metric=method, target="all", b="baseline")


def _occluded_cells(table: pd.DataFrame, _: Explain) -> Iterator[Row]:
    for interval, cells in table.groupby("interval", sort=False):
        rows = [
            paired_t(cell["change"].to_numpy()) | {"target": f"{true} as {called}"}
            for (true, called), cell in cells.groupby(["true", "predicted"], sort=False)
        ]
        yield from as_family(rows, f"occlusion: {interval}", metric="confusion", a=f"without {interval}", b="intact")


def _between_classes(table: pd.DataFrame, _: Explain) -> Iterator[Row]:
    for band, of_band in table.groupby("band", sort=False):
        maps = {
            name: rows.pivot_table("change", "subject", ["time", "channel"])
            for name, rows in of_band.groupby("target", sort=False)
        }
        for a, b in combinations(maps, 2):
            difference = (maps[a] - maps[b]).dropna(how="all").dropna(axis=1)  # subjects with both; channels of all
            if len(difference) > 1:
                for time in difference.columns.unique("time"):
                    rows = zip(permutation_t(difference[time].to_numpy()), difference[time].columns, strict=True)
                    named = [row | {"target": channel, "time": time} for row, channel in rows]
                    family = f"ersp: {band}, {a} against {b}, from {time:g} s"
                    yield from as_family(named, family, metric=f"ersp {band}", a=a, b=b)
