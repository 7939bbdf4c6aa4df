"""How far a decoder leans on a control's signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.explain.swapping import Swaps
from eegbench.protocol.fit import Part
from eegbench.stats.metrics import correlations
from eegbench.training.examples import Examples
from eegbench.training.inference import Predictions

_MOST_WINDOWS = 512


@dataclass(frozen=True)
class Losses:
    """On one fold's test trials. Each method gives the decoder's score, and its score without the control's help."""

    decoder: Decoder
    trials: Trials
    tested: Sequence[int]
    stored: Predictions
    seed: int

    @cached_property
    def _swaps(self) -> Swaps:
        return Swaps(self.decoder, self.decoder.examples(self.trials, self.tested, most=_MOST_WINDOWS), self.seed)

    @cached_property
    def _intact(self) -> float:
        return _headline(self._swaps.predict())

    def without(self, probe: np.ndarray, band: tuple[float, float]) -> tuple[float, float]:
        """`probe` is the matrix from the trials' channels to the control's."""
        swaps, windows, subject = self._swaps, self._swaps.examples, self.trials.info.subject
        part = Part(subject, tuple(number for _, number in windows.owners))
        probed = Examples([part], {subject: self.trials}, {subject: probe}, windows.length, windows.step)
        return self._intact, _headline(swaps.predict(swaps.seen_by(probed.batch(np.arange(len(probed))), band)))

    def where_wrong(self, control_right: np.ndarray) -> tuple[float, float]:
        """For a control that is no part of the input: the score on the trials where it would mislead."""
        hits = self.stored.values.argmax(1) == self.stored.true
        return float(hits.mean()), np.nan if control_right.all() else float(hits[~control_right].mean())


def _headline(predicted: Predictions) -> float:
    if predicted.true.ndim == 1:
        return float(np.mean(predicted.values.argmax(1) == predicted.true))
    return float(correlations(predicted.true, predicted.values).mean())
