"""Explanations as jobs on stored fits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import nn

from eegbench.data.tasks import ContinuousTask
from eegbench.data.trials import Trials
from eegbench.explain.methods import METHODS, Case
from eegbench.explain.options import Explain
from eegbench.explain.view import Tables, View
from eegbench.fitting.entry import FitEntry
from eegbench.models.ensemble import PerTarget
from eegbench.protocol.fit import Fit
from eegbench.runtime.jobs import Job, table_job
from eegbench.store.entries import Store

# Table → its column that does not use the labels. A loss of skill would vanish under random weights whatever happens.
LABEL_FREE = {
    "spectral_relevance": "shift",
    "spatial_relevance": "shift",
    "kernels": "sensitivity",
    "kernel_spectral_relevance": "relevance",
    "attribution": "relevance",
}
_WINDOWS_WHEN_RANDOM = 32


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if len(a) > 2 and np.ptp(a) > 0 and np.ptp(b) > 0 else np.nan


def under_random_weights(view: View, method: str, run: Callable[[View], Tables], tables: Tables) -> pd.DataFrame:
    """An explanation that an untrained network gives too describes the signal or the method, not the decoder."""
    torch.manual_seed(view.seed + 1)
    untrained = view.decoder.info.model.build(view.decoder.info.shape)
    assert isinstance(untrained, torch.nn.Module)
    options = view.options.model_copy(update={"max_windows": _WINDOWS_WHEN_RANDOM})
    random = run(replace(view, decoder=replace(view.decoder, model=untrained.eval()), options=options))
    rows = []
    for name in LABEL_FREE.keys() & tables.keys():
        trained, other = (dict(list(table[name].groupby("target")[LABEL_FREE[name]])) for table in (tables, random))
        rows += [
            (method, name, _correlation(trained[key].to_numpy(), other[key].to_numpy()))
            for key in trained
            if key in other
        ]
    table = pd.DataFrame(rows, columns=["method", "table", "correlation"]).dropna()
    return table.groupby(["method", "table"], as_index=False).mean()


def explanation_job(
    fit: Fit, entry: FitEntry, trials: Path, methods: Sequence[str], options: Explain, store: Store
) -> Job:
    """The job that explains one fit's decoders on their test trials."""
    return table_job(store, f"Explaining {fit.label}", partial(_explain, fit, entry, trials, methods, options))


def _explain(
    fit: Fit, entry: FitEntry, trials: Path, methods: Sequence[str], options: Explain
) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, (fold, tested) in entry.tested_by_decoder(fit).items():
        loaded = Trials.load(trials)
        view = View(entry.decoder(name).settled(loaded, tested), loaded, tested, options, fit.seed)
        identity = {"subject": fit.subject, "fold": fold, "repeat": fit.repeat}
        first = fold == fit.repeat == 0
        for method in (name for name in methods if first or not METHODS[name].of_signal):
            for table_name, table in _run(view, method, randomise=first).items():
                yield table_name, table.assign(**identity)[[*identity, *table.columns]]


def _of_each_network(view: View, method: str) -> Tables:
    """Where each target has its own network, each has its own kernels. A branch is named after its target."""
    found: dict[str, list[pd.DataFrame]] = {}
    for network, target in zip(view.network.children(), view.decoder.outputs, strict=True):
        info = view.decoder.info.model_copy(update={"task": ContinuousTask(targets=(target,))})
        for name, table in (
            METHODS[method].run(replace(view, decoder=replace(view.decoder, model=network, info=info))).items()
        ):
            named = table.assign(branch=f"{target} " + table["branch"].astype(str)) if "branch" in table else table
            found.setdefault(name, []).append(named)
    return {name: pd.concat(tables) for name, tables in found.items()}


def _run(view: View, method: str, randomise: bool) -> Tables:
    run, suits, when_random, of_signal, _ = METHODS[method]
    if isinstance(view.decoder.model, PerTarget) and suits is Case.has_bank:
        return _of_each_network(view, method)
    # A ratio to the baseline of one fold's few trials would come out too high.
    tables = run(replace(view, tested=range(len(view.trials))) if of_signal else view)
    if randomise and when_random and isinstance(view.decoder.model, nn.Module):
        tables["randomisation"] = under_random_weights(view, method, when_random, tables)
    return tables
