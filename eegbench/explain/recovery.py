"""How well the patterns of a network's branches match the sources that a simulator planted."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from eegbench.data.simulators.scalp import Planted


def pattern_recovery(patterns: pd.DataFrame, truth: Callable[[str], Sequence[Planted]]) -> pd.DataFrame:
    """|r| of each source with a branch's pattern. Each kind of pattern gets the pairing that suits it best."""
    rows = []
    for (subject, _, _, kind), own in patterns.groupby(["subject", "fold", "repeat", "kind"], sort=False):
        found = own.pivot_table("value", "branch", "channel", sort=False).to_numpy()
        planted = [source.pattern for source in truth(subject) if len(source.pattern) == found.shape[1] > 2]
        if planted:
            r = np.nan_to_num(np.abs(np.corrcoef(planted, found)[: len(planted), len(planted) :]))
            sources, branches = linear_sum_assignment(r, maximize=True)
            rows += [
                (subject, kind, source, r[source, branch]) for source, branch in zip(sources, branches, strict=True)
            ]
    table = pd.DataFrame(rows, columns=["subject", "kind", "source", "r"])
    return table.groupby(["subject", "kind", "source"], sort=False, as_index=False).mean()
