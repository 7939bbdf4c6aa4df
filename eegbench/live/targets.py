"""Live scores of continuous targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegbench.data.recording import Recording
from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.decoder.recordings import stored_pipeline
from eegbench.decoder.streaming import Outputs
from eegbench.live.measures import correlations_by_lag, lagged_targets

_LAGS_A_SIDE = 25


class Stretch(NamedTuple):
    """A decoder's outputs over one recording, beside the targets at each lag."""

    lags: np.ndarray  # seconds
    lagged: np.ndarray  # (lags, outputs in time, targets)
    values: np.ndarray  # (outputs in time, targets)


def tested_stretch(
    decoder: Decoder, recording: Recording, trials: Trials, tested: np.ndarray, outputs: Outputs, max_lag: float
) -> Stretch:
    """The outputs in the tested trials of one recording and in the pauses before them.

    A window that reaches into another trial is left out: the decoder may have trained on nearly the same one.
    """
    sfreq, length = decoder.info.shape.sfreq, decoder.info.shape.n_times
    table = trials.table[trials.table["recording"] == trials.table["recording"][tested[0]]]
    samples, is_tested = np.round(outputs.times * sfreq).astype(int), table.index.isin(tested)
    kept = is_tested[np.searchsorted(table["stop"], samples, "right").clip(max=len(table) - 1)]
    for start, stop in table.loc[~is_tested, ["start", "stop"]].to_numpy():
        kept &= (samples < start) | (samples - length + 1 >= stop)
    for step in stored_pipeline(decoder)[0]:  # resampling and smoothing change the targets too
        recording = step.apply(recording)
    assert recording.targets is not None
    lags = np.unique(np.round(np.linspace(-max_lag, max_lag, 2 * _LAGS_A_SIDE + 1) * sfreq).astype(int))
    return Stretch(lags / sfreq, lagged_targets(recording.targets, samples[kept], lags), outputs.values[kept])


def target_table(stretches: Sequence[Stretch], names: Sequence[str]) -> pd.DataFrame:
    """r for each target and lag, over all stretches of one fold."""
    lagged, values = (
        np.concatenate([stretch.lagged for stretch in stretches], 1),
        np.vstack([stretch.values for stretch in stretches]),
    )
    if len(values) < 2:
        return pd.DataFrame()
    table = pd.DataFrame(correlations_by_lag(lagged, values), pd.Index(stretches[0].lags, name="time"), names)
    return table.melt(var_name="target", ignore_index=False).reset_index()
