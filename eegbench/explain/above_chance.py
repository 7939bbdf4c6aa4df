"""Whether a decoder is good enough for its explanation to mean anything."""

import numpy as np
from scipy import stats

from eegbench.stats.chance import binomial_bound
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import correlations
from eegbench.training.inference import Predictions


def beats_chance(folds: list[Predictions]) -> bool:
    """Classes: the binomial test. Continuous targets: a t-test of r over trials, or over quarters of a few."""
    if folds[0].true.ndim == 1:
        trial, true, values = (
            np.concatenate([getattr(p, name) for p in folds]) for name in ("trial", "true", "values")
        )
        once = np.unique(trial, return_index=True)[1]
        return binomial_bound(true[once], float(np.mean(values.argmax(1) == true)))["p"] <= ALPHA
    parts = 1 if len({trial for p in folds for trial in np.unique(p.trial)}) >= 5 else 4
    r: dict[tuple[int, int], list[np.ndarray]] = {}
    for p in folds:
        for rows in np.split(np.arange(len(p.trial)), np.flatnonzero(np.diff(p.trial)) + 1):
            for number, part in enumerate(np.array_split(rows, parts)):
                own = correlations(p.true[part], p.values[part])
                r.setdefault((p.trial[rows[0]], number), []).append(own)
    means = np.array([np.mean(own, axis=0) for own in r.values()])
    varied = means[:, np.ptp(means, axis=0) > 0]
    return bool((stats.ttest_1samp(varied, 0, alternative="greater").pvalue <= ALPHA / means.shape[1]).any())
