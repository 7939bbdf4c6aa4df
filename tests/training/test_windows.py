"""The short cuts for overlapping windows, against cutting and treating each window alone."""

import numpy as np
import pytest

from eegbench.audit import isolated_windows
from eegbench.data.tasks import ContinuousTask
from eegbench.models.ridge import LaggedRidge
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline, parse_steps
from eegbench.protocol.fit import Part
from eegbench.training.examples import Examples
from tests.helpers import recording


def continuous(steps=(), seconds=40):
    values = np.random.default_rng(0).standard_normal((5, 100 * seconds)).astype(np.float32)
    given = recording(values[:4] + 3, 100, targets=values[4:])
    task = ContinuousTask(targets=("x",), n_blocks=8)
    return given, make_trials("1", [given], task, Pipeline.of(parse_steps(list(steps))))


@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize("step", [1, 7, 90])
def test_windows_are_those_of_the_recording_in_any_order(kept, step):
    (given, trials), rng = continuous(), np.random.default_rng(step)
    mix = rng.standard_normal((3, 4))
    examples = Examples([Part("1", tuple(range(len(trials))))], {"1": trials}, {"1": mix}, 80, step)
    if kept:
        examples.keep_mixed()
    starts, mixed = trials.table["start"].to_numpy()[examples.piece] + examples.start, mix @ given.signal
    assert examples.start.min() < 0  # some begin in the trial before
    for chosen in (np.arange(len(examples)), rng.permutation(len(examples))):
        for offset, length in ((0, 80), (5, 10)):
            expected = [mixed[:, start : start + length] for start in starts[chosen] + offset]
            np.testing.assert_allclose(examples.batch(chosen, (offset, length)), expected, atol=1e-4)


@pytest.mark.parametrize(("length", "n_lags"), [(100, 10), (53, 10), (7, 10), (30, 1)])
def test_ridge_along_a_signal(length, n_lags):
    rng, ridge = np.random.default_rng(0), LaggedRidge(length, n_lags)
    weights = rng.standard_normal((2 * 3 * ridge.n_lags, 2))
    ridge.state = {"floor": np.full((3, 1), 0.1), "weights": weights, "biases": np.array([1.0, 2.0])}
    signal, stops = rng.standard_normal((3, 400)).astype(np.float32), np.array([length, length + 1, 250, 400])
    windows = np.array([signal[:, stop - length : stop] for stop in stops])
    np.testing.assert_allclose(ridge.along(signal, stops), ridge(windows), atol=1e-4)


@pytest.mark.parametrize("last", [{"step": "reference"}, {"step": "resample", "sfreq": 50}])
def test_windows_sealed_by_one_matrix(last, monkeypatch):
    given, trials = continuous([{"step": "bandpass", "low": 2, "high": 20}, last])
    windows, used = isolated_windows.sample_of_windows(trials, range(len(trials)), 30), []
    by_matrix = isolated_windows._Sealer._from_the_future
    monkeypatch.setattr(
        isolated_windows._Sealer, "_from_the_future", lambda *arguments: used.append(1) or by_matrix(*arguments)
    )
    sealed = isolated_windows.sealed_windows(trials, windows, [given])
    alone = isolated_windows._Sealer(trials.info)
    expected = [alone.seal(given, *window) for window in zip(windows.table["start"], windows.signals, strict=True)]
    assert len(windows) / 2 < len(used) < len(windows)
    np.testing.assert_allclose(sealed.signals, expected, atol=1e-5)
