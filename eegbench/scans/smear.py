"""How far the pre-processing moves information in time."""

from collections.abc import Sequence

import numpy as np

from eegbench.data.recording import Channel, Layout, Recording
from eegbench.data.trials import TrialsInfo
from eegbench.preprocess.amplitude import Baseline, FirstEventBaseline
from eegbench.preprocess.envelopes import Envelope
from eegbench.preprocess.filters import IirFilter
from eegbench.preprocess.pipeline import needs_future, parse_steps
from eegbench.preprocess.resampling import Resample
from eegbench.preprocess.step import Step

SHARE_OF_RESPONSE = 0.95
_SECONDS_EACH_WAY = 30.0


def smear(info: TrialsInfo) -> tuple[float, float]:
    """The seconds before and after a pulse within which the filters leave `SHARE_OF_RESPONSE` of its response.

    The response counts by its absolute value. By its energy, the long, low tail of a high-pass would not show.
    """
    recorded = info.recorded
    middle = recorded.samples(_SECONDS_EACH_WAY)
    layout = Layout(channels=(Channel(name="pulse"),), sfreq=recorded.sfreq, band=recorded.band)
    pulse = Recording(np.eye(1, 2 * middle + 1, middle), layout)
    for step in parse_steps(info.steps):
        if isinstance(step, Envelope):  # a logarithm has no response to a pulse
            pulse = step.model_copy(update={"step": "envelope"}).apply(pulse)
        elif isinstance(step, IirFilter | Resample):
            pulse = step.apply(pulse)
    so_far, left_out = np.cumsum(np.abs(pulse.signal).sum(0)), (1 - SHARE_OF_RESPONSE) / 2
    first, last = np.searchsorted(so_far / so_far[-1], [left_out, 1 - left_out]) / pulse.layout.sfreq
    at = middle / recorded.sfreq
    return round(max(0.0, float(at - first)), 3), round(max(0.0, float(last - at)), 3)


def steps_that_look_ahead(info: TrialsInfo, time: float) -> list[str]:
    """The steps through which something later than `time` can reach the samples before it."""

    def looks_ahead(step: Step) -> bool:
        if isinstance(step, Resample) and step.sfreq == info.recorded.sfreq:
            return False
        if isinstance(step, Baseline):
            return step.stop is None or step.stop > time
        if isinstance(step, FirstEventBaseline):
            return step.stop > 0
        return needs_future(step)

    steps: Sequence[Step] = parse_steps(info.steps)
    return list(dict.fromkeys(step.step for step in steps if looks_ahead(step)))
