"""Reading a covariance model: the weight of each electrode's power, and how that power goes with each output."""

from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from eegbench.explain.view import Tables, View, long_table
from eegbench.training.inference import model_outputs

if TYPE_CHECKING:  # at run time it would load pyRiemann for every model
    from eegbench.models.band_covariance import BandCovariance


def band_power(view: View) -> Tables:
    """The pattern is the slope of local log power on the output (Haufe et al. 2014), per deviation of the output."""
    model = cast("BandCovariance", view.decoder.model)
    power = np.concatenate([model.local_power(x) for x in view.examples.batches(256)])
    weights = model.power_weights()
    outputs = model_outputs(model, view.examples)
    scores = (outputs - outputs.mean(0)) / np.maximum(outputs.std(0), 1e-12)
    axes = {
        "target": view.decoder.outputs,
        "band": [f"{low:g}–{high:g} Hz" for low, high in weights.bands],
        "channel": [view.channels[row] for row in weights.rows],
    }
    table: pd.DataFrame = long_table(np.tensordot(scores.T, power, 1) / len(power), "change", **axes)
    return {"band_power": table.assign(weight=weights.values.ravel())}
