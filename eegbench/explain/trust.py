"""How far an explanation can be trusted."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from scipy import stats

from eegbench.explain.view import Tables, View
from eegbench.stats.chance import binomial_bound
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import value_scores
from eegbench.training.inference import Predictions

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
        own, other = (dict(list(table[name].groupby("target")[LABEL_FREE[name]])) for table in (tables, random))
        rows += [
            (method, name, _correlation(own[key].to_numpy(), other[key].to_numpy())) for key in own if key in other
        ]
    table = pd.DataFrame(rows, columns=["method", "table", "correlation"]).dropna()
    return table.groupby(["method", "table"], as_index=False).mean()


def agreement(tables: Tables) -> pd.DataFrame:
    """The mean correlation between relevance profiles: of a subject's folds, of its seeds, and between subjects."""

    def rows() -> Iterator[tuple[str, str, str, float]]:
        for name, axis in (("spectral_relevance", "frequency"), ("spatial_relevance", "channel")):
            if name not in tables:
                continue
            wide = tables[name].pivot_table("relevance", ["subject", "fold", "repeat"], ["target", axis], sort=False)
            for subject, own in wide.groupby("subject", sort=False):
                for across, level in (("folds", "fold"), ("seeds", "repeat")):
                    yield name, across, subject, _mean_correlation(own.groupby(level).mean())
            yield name, "subjects", "all", _mean_correlation(wide.groupby("subject").mean())

    return pd.DataFrame(rows(), columns=["table", "across", "subject", "correlation"]).dropna()


def _mean_correlation(profiles: pd.DataFrame) -> float:
    pairs = profiles.T.corr().to_numpy()[np.triu_indices(len(profiles), 1)]
    return float(np.nanmean(pairs)) if np.isfinite(pairs).any() else np.nan


def beats_chance(folds: list[Predictions]) -> bool:
    """Classes: the binomial test. Continuous targets: a t-test of r over trials, or over quarters of a few."""
    if folds[0].true.ndim == 1:
        trial, true, values = (
            np.concatenate([getattr(p, name) for p in folds]) for name in ("trial", "true", "values")
        )
        once = np.unique(trial, return_index=True)[1]
        return binomial_bound(true[once], float(np.mean(values.argmax(1) == true)))["p"] <= ALPHA
    parts = 1 if len({trial for p in folds for trial in np.unique(p.trial)}) >= 5 else 4
    r: dict[tuple[int, int], list[list[float]]] = {}
    for p in folds:
        for rows in np.split(np.arange(len(p.trial)), np.flatnonzero(np.diff(p.trial)) + 1):
            for number, part in enumerate(np.array_split(rows, parts)):
                own = [value_scores(*pair).get("r", 0.0) for pair in zip(p.true[part].T, p.values[part].T, strict=True)]
                r.setdefault((p.trial[rows[0]], number), []).append(own)
    means = np.array([np.mean(own, axis=0) for own in r.values()])
    varied = means[:, np.ptp(means, axis=0) > 0]
    return bool((stats.ttest_1samp(varied, 0, alternative="greater").pvalue <= ALPHA / means.shape[1]).any())
