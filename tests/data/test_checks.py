"""Notes on a signal's amplitude."""

import numpy as np

from eegbench.data.checks import amplitude_notes
from tests.helpers import recording


def test_the_overall_size_is_judged_only_if_the_unit_is_known():
    in_volts = recording(np.random.default_rng(0).normal(0, 1e-5, (3, 200)) * [[1], [0], [1]])
    flat, size = amplitude_notes(in_volts)
    assert flat == "flat channels: Cz." and "check dataset.unit" in size
    assert amplitude_notes(in_volts, unit_is_known=False) == [flat]
