"""An explanation beside an untrained network's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from eegbench.explain.view import Tables, View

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
