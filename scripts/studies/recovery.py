"""Does each explanation find what the simulators planted? Prints the table of docs/explanations.md."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from study_tools import print_table, table_of, train, truth

from eegbench.results.run_folder import RunFolder

EVERYTHING = ["dataset.n_subjects=4", "explain=all", "explain.max_windows=40"]
RUNS = {
    "imagery": ["dataset.tmin=-1.5", *EVERYTHING],
    "reaching": ["dataset=sim_reaching_three", "model=eegnet_fraternali", "split=chronological", *EVERYTHING],
    "pursuit": ["dataset=sim_pursuit", "model=ms_sinc_shallownet"],
}
# Method, table, the axis along which its peak is judged, and its column of values.
PEAKS = [
    ("removal", "spectral_relevance", "frequency", "relevance"),
    ("removal", "spatial_relevance", "channel", "relevance"),
    ("removal", "temporal_relevance", "time", "relevance"),
    ("sensitivity", "kernels", "frequency", "sensitivity"),
    ("sensitivity", "class_kernels", "channel", "weight"),
    ("kernel_relevance", "kernel_spectral_relevance", "frequency", "relevance"),
    ("kernel_relevance", "kernel_spatial_relevance", "channel", "relevance"),
    *(
        (kind, f"{axis}_patterns", along, "value")
        for kind in ("weights", "naive", "true")
        for axis, along in (("spectral", "frequency"), ("spatial", "channel"))
    ),
    *(
        (method, "attribution", along, "relevance")
        for method in ("deeplift", "saliency", "integrated_gradients")
        for along in ("channel", "time")
    ),
    ("mask", "mask", "channel", "relevance"),
    ("mask", "mask", "time", "relevance"),
]


def is_planted(run: RunFolder, subject: str, along: str, peak: float | str) -> bool:
    """Whether a peak lies at the channel, frequency or time of a planted source."""
    planted = truth(run, subject)
    if isinstance(peak, str):  # a channel counts where a planted source shows with half its peak or more
        row = run.layout.names.index(peak)
        return any(abs(source.pattern[row]) >= 0.5 * np.abs(source.pattern).max() for source in planted)
    if along == "frequency":
        return any(source.band[0] - 1 <= peak <= source.band[1] + 1 for source in planted)
    return any(source.interval and source.interval[0] <= peak <= source.interval[1] for source in planted)


def recovered(name: str, run: RunFolder) -> Iterator[tuple[str, str, str, str]]:
    """For each method and axis, in how many subjects the peak is a planted one."""
    for method, table_name, along, value in PEAKS:
        table = run.table(f"explain/{table_name}")
        if table is None or (along == "time" and run.record.continuous):
            continue
        table = table[table["meaningful"]]
        for column in {"method", "kind"} & set(table):
            table = table[table[column] == method]
        if table_name == "kernels":
            table = table.assign(frequency=(table["low"] + table["high"]) / 2)
        if "branch" in table:
            table = table[table["branch"] == table.groupby("subject")["branch"].transform("first")].assign(
                value=lambda t: t["value"].abs()
            )
        peaks = table.groupby(["subject", along])[value].mean().groupby("subject").idxmax()
        hits = sum(is_planted(run, subject, along, peak) for subject, peak in peaks)
        yield f"{method} pattern" if "branch" in table else method, along, name, f"{hits}/{len(peaks)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--home", type=Path, default=Path("outputs"))
    home = parser.parse_args().home
    runs = {
        name: train(home, f"recovery-{name}", [*overrides, "audit=none", "baseline=none"])
        for name, overrides in RUNS.items()
    }
    rows = pd.DataFrame(
        [row for name, run in runs.items() for row in recovered(name, run)],
        columns=["method", "peak in", "run", "hits"],
    )
    print_table(rows.pivot_table("hits", ["method", "peak in"], "run", "first", sort=False).fillna("").reset_index())
    for name, run in runs.items():
        print(f"\n{name}: {run.record.scores}")
        if (errors := run.table("explain/deeplift_convergence")) is not None:
            print(f"DeepLIFT's largest error: {errors['error'].max():.1g}")
        print_table(table_of(run, "explain/group/deletion"))
    print("\nGroups; the even subjects use beta:")
    print_table(table_of(runs["pursuit"], "explain/groups"))


if __name__ == "__main__":
    main()
