"""Relevance for any decoder: what it loses when a band, a channel, a scalp region or an interval is taken away."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from eegbench.data.head import CENTRE
from eegbench.data.recording import Layout
from eegbench.decoder import Decoder
from eegbench.explain.channel_swaps import without_each_channel
from eegbench.explain.perturbation import Change, Swaps, skill
from eegbench.explain.view import Tables, View, long_table
from eegbench.models.estimator import Estimator
from eegbench.training.inference import Predictions

_MOST_BANDS, _N_INTERVALS, _N_RANDOM_SETS = 24, 10, 5
_MOST_DEVIATION = 0.02  # of the outputs' own; independent errors of that size lower r by 0.02% of itself


def narrow_bands(passed: tuple[float, float], seconds: float) -> list[tuple[float, float]]:
    """Bands of 2 Hz; wider where the window cannot resolve that, or where there would be too many."""
    width = max(2.0, np.ceil(1 / seconds), np.ceil((passed[1] - passed[0]) / _MOST_BANDS))
    return list(pairwise(np.arange(width * (passed[0] // width), passed[1] + width - 1e-9, width).tolist()))


def scalp_regions(layout: Layout) -> dict[str, list[int]]:
    """The rows of the EEG channels at the front, the back, and the left, middle and right of the centre."""
    regions: dict[str, list[int]] = {}
    for row in layout.rows_of_kind("eeg"):
        if (position := layout.channels[row].position) is not None:
            x, y, _ = position - CENTRE
            side = "left" if x < -0.02 else "right" if x > 0.02 else "midline"
            regions.setdefault("front" if y > 0.05 else "back" if y < -0.04 else f"{side} centre", []).append(row)
    return regions


def quickest(view: View) -> Decoder:
    """The decoder, or its model's quicker form if that gives nearly the same outputs for these windows."""
    model = view.decoder.model
    quicker = model.quicker() if isinstance(model, Estimator) else None
    if quicker is None:
        return view.decoder
    exact, close = (np.concatenate([one(x) for x in view.examples.batches()]) for one in (model, quicker))
    is_close = np.sqrt(np.mean((close - exact) ** 2, 0)) <= _MOST_DEVIATION * exact.std(0)
    return replace(view.decoder, model=quicker) if is_close.all() else view.decoder


class _Study:
    def __init__(self, view: View) -> None:
        self.view, self.swaps = view, Swaps(quickest(view), view.examples, view.seed)
        self.intact = self.swaps.predict()
        self.targets = view.decoder.outputs if view.examples.continuous else ["all"]
        self.bands = narrow_bands(view.decoder.info.layout.band, view.examples.length / view.sfreq)
        self.without_band = [self.swaps.predict(self.swaps.bands([band])) for band in self.bands]
        self.without_channel = without_each_channel(self.swaps)

    def table(self, altered: Sequence[Predictions], **axis: Sequence[Any]) -> pd.DataFrame:
        """`drop` is the signed loss of skill, `relevance` its positive part, `shift` the mean change of the output."""
        drops = np.array([skill(self.intact) - skill(predicted) for predicted in altered]).T
        shifts = np.array([np.abs(predicted.values - self.intact.values).mean(0) for predicted in altered]).T
        shifts = shifts if self.view.examples.continuous else shifts.mean(0)
        table = long_table(np.maximum(drops, 0), "relevance", target=self.targets, **axis)
        return table.assign(drop=drops.ravel(), shift=shifts.ravel())

    def profiles(self) -> Tables:
        return {
            "spectral_relevance": self.table(self.without_band, frequency=np.mean(self.bands, axis=1).tolist()),
            "spatial_relevance": self.table(self.without_channel, channel=self.view.channels),
        }

    def deletion(
        self, feature: str, singly: Sequence[Predictions], remove: Callable[[np.ndarray], Change]
    ) -> dict[str, Any]:
        """Ranked on one half of the test trials and judged on the other, so that noise cannot favour the top."""
        halves = np.isin(self.intact.trial, self.swaps.first_half)
        count = -(-len(singly) // 10)
        top = np.argsort([skill(predicted, halves).mean() for predicted in singly], kind="stable")[:count]
        rng = np.random.default_rng(self.view.seed)
        sets = [top, *(rng.choice(len(singly), count, replace=False) for _ in range(_N_RANDOM_SETS))]
        predict = partial(self.swaps.predict, unwanted=self.swaps.first_half)
        without = [singly[chosen[0]] if count == 1 else predict(remove(chosen)) for chosen in sets]
        drops = [(skill(self.intact, ~halves) - skill(predicted, ~halves)).mean() for predicted in without]
        return {"feature": feature, "removed": count, "top": drops[0], "random": np.mean(drops[1:])}


def removal_profiles(view: View) -> Tables:
    """Relevance by frequency and by channel alone."""
    return _Study(view).profiles()


def removal_relevance(view: View) -> Tables:
    """Relevance by frequency, channel, band, region and time, and the deletion check."""
    study = _Study(view)
    swaps, tables = study.swaps, study.profiles()
    if view.bands:
        without = [swaps.predict(swaps.bands([band])) for band in view.bands.values()]
        tables["band_relevance"] = study.table(without, band=list(view.bands))
    regions = scalp_regions(view.decoder.info.layout)
    if len(regions) > 1:
        without = [swaps.predict(swaps.channels(rows)) for rows in regions.values()]
        tables["region_relevance"] = study.table(without, region=list(regions))
    stretches = np.array_split(view.times, min(_N_INTERVALS, len(view.times)))
    without = [swaps.predict(swaps.interval(np.isin(view.times, stretch))) for stretch in stretches]
    tables["temporal_relevance"] = study.table(without, time=[round(float(part.mean()), 4) for part in stretches])
    if len(np.unique(study.intact.trial)) > 1:
        tables["deletion"] = pd.DataFrame(
            [
                study.deletion(
                    "frequency", study.without_band, lambda chosen: swaps.bands([study.bands[i] for i in chosen])
                ),
                study.deletion("channel", study.without_channel, lambda chosen: swaps.channels(chosen.tolist())),
            ]
        )
    return tables
