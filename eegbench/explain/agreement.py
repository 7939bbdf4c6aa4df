"""How well explanations agree with each other."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from eegbench.explain.view import Tables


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
