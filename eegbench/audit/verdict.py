"""From the controls' scores to audit.csv and the flags."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eegbench.audit.controls import Control
from eegbench.stats.chance import against_null
from eegbench.stats.hypothesis import ALPHA


def judge(
    tables: Mapping[str, pd.DataFrame], controls: Sequence[Control], metric: str
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A control is flagged when its mean over subjects beats its permutations, Bonferroni-corrected."""
    rows = []
    verdicts: dict[str, dict[str, Any]] = {}
    n_tests = sum(not control.skipped for control in controls)
    for control in controls:
        if control.skipped or "controls" not in tables:
            verdicts[control.name] = {"skipped": control.skipped or "its jobs failed"}
            continue
        scores, losses = (tables[name][tables[name]["control"] == control.name] for name in ("controls", "losses"))
        wide = scores.pivot_table("value", "subject", "permutation", sort=False)
        # Where a control is never wrong there is nothing to compare, with it or without.
        losses = losses.dropna().groupby("subject")[["decoder", "decoder_without"]].mean().reindex(wide.index)
        for subject, values in zip(wide.index, wide.to_numpy(), strict=True):
            own = {"subject": subject, "control": control.name, "metric": metric, "value": values[0]}
            rows.append(own | against_null(values[0], values[1:]) | losses.loc[subject].to_dict())
        group = wide.mean().to_numpy()
        test = against_null(group[0], group[1:])
        verdicts[control.name] = {
            "score": float(group[0]),
            "chance": test["chance"],
            "p": test["p"],
            "p_corrected": min(1.0, n_tests * test["p"]),
            "channels": [*control.seen, *control.unseen],
            **{name: None if np.isnan(value) else float(value) for name, value in losses.mean().items()},
        }
    flags = [name for name, verdict in verdicts.items() if verdict.get("p_corrected", 1) <= ALPHA]
    columns = ["subject", "control", "metric", "value", "chance", "threshold", "p", "decoder", "decoder_without"]
    return pd.DataFrame(rows, columns=columns), {"flags": flags, "metric": metric, "controls": verdicts}
