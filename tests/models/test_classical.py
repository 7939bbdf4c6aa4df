import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from eegbench import models
from eegbench.models.estimator import TrainingSet
from eegbench.models.fbcsp_rlda import filter_bands
from tests.helpers import scores


def training_set(x, y):
    n = len(x)
    return TrainingSet(lambda: iter([x]), y, np.zeros(n, int), np.arange(n), np.zeros(n, bool), np.ones(n))


def test_the_filter_bank_is_the_papers():
    assert filter_bands((4, 38), 250) == [(4, 10), (7, 13), (10, 16), (13, 21), (17, 25), (21, 29), (25, 33), (29, 37)]
    assert len(filter_bands((4, 125), 250)) == 29


def test_band_power_from_the_spectrum_is_that_of_the_filtered_signal():
    model = models.build("fbcsp_rlda", n_chans=3, n_times=2500, n_outputs=2, sfreq=250, band=(4, 38))
    x = np.random.default_rng(0).standard_normal((4, 3, 2500)).astype(np.float32)
    for edges, band in zip(model.bands, model._in_bands(x), strict=True):
        filtered = signal.sosfiltfilt(signal.butter(3, edges, "bandpass", fs=250, output="sos"), x * model.taper)
        np.testing.assert_allclose(2 * (band**2).sum(-1), (filtered**2).sum(-1), rtol=0.03)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_riemann_lr_is_pyriemanns_pipeline(n_classes):
    x, y = np.random.default_rng(0).standard_normal((30, 4, 50)), np.arange(30) % n_classes
    model = models.build("riemann_lr", n_chans=4, n_times=50, n_outputs=n_classes, sfreq=100)
    model.fit(training_set(x, y))
    reference = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression()).fit(x, y)
    np.testing.assert_allclose(softmax(model(x), axis=1), reference.predict_proba(x), atol=1e-5)


@pytest.mark.slow
def test_riemann_lr_meets_the_reference_on_physionet(train, real_data):
    run = train("dataset=physionet_mi", f"dataset.root={real_data}", "model=riemann_lr")
    assert scores(run)["value"].mean() == pytest.approx(0.659, abs=0.02)
