"""Explanations as jobs on stored fits."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from eegbench.data.trials import Trials
from eegbench.explain.methods import METHODS
from eegbench.explain.options import Explain
from eegbench.explain.view import Tables, View
from eegbench.protocol.fit import Fit
from eegbench.runtime.fit_entry import FitEntry
from eegbench.runtime.jobs import Job
from eegbench.runtime.store import Store, code_version
from eegbench.settings import digest


def explanation_job(
    fit: Fit, entry: FitEntry, trials: Path, methods: Sequence[str], options: Explain, store: Store
) -> Job:
    key = digest(code_version("explain", libraries=("captum",)), entry.folder.name, methods, options)
    fill = partial(_explain, fit, entry, trials, methods, options)
    return Job(store.entry("explanations", key), f"Explaining {fit.label}", fill)


def _explain(
    fit: Fit, entry: FitEntry, trials_entry: Path, methods: Sequence[str], options: Explain, folder: Path
) -> None:
    trials = Trials.load(trials_entry)
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, (fold, tested) in entry.tested_by_decoder(fit).items():
        decoder = entry.decoder(name)
        view = View(decoder, decoder.examples(trials, tested, most=options.max_windows), options, fit.seed)
        for method in methods:
            for table_name, table in METHODS[method].run(view).items():
                identity = {"subject": fit.subject, "fold": fold, "repeat": fit.repeat}
                parts.setdefault(table_name, []).append(table.assign(**identity)[[*identity, *table.columns]])
    for table_name, tables in parts.items():
        pd.concat(tables).to_parquet(folder / f"{table_name}.parquet", index=False)


def gather(entries: Sequence[Path]) -> Tables:
    """All fits' tables, one under the other."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for entry in entries:
        for path in sorted(entry.glob("*.parquet")):
            if len(table := pd.read_parquet(path, use_threads=False)):
                parts.setdefault(path.stem, []).append(table)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}
