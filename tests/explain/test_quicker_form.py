"""Removal may run a model's quicker form, and must then find what the model itself gives."""

import numpy as np
import pytest

from eegbench import load_decoder
from eegbench.data.trials import Trials
from eegbench.explain.options import Explain
from eegbench.explain.removal import quickest, removal_relevance
from eegbench.explain.view import View
from eegbench.models.lag_committee import LagCommittee
from eegbench.models.native.library import library


@pytest.mark.skipif(library() is None, reason="without the C kernels, the quicker form is the model itself")
def test_it_gives_the_same_relevance_and_is_refused_where_it_strays(train, monkeypatch):
    data = "dataset=sim_pursuit dataset.n_subjects=2 dataset.subjects=[2] dataset.sfreq=500 dataset.channels=[C3,C4]"
    sizes = "dataset.n_train=3 dataset.n_test=2 dataset.duration=12 sampling.test_stride=0.1 sampling.least_windows=0"
    model = "experiment=recommended_continuous model.features=[bands] model.decoders=[wiener] live=none"
    run = train(*f"{data} {sizes} {model} training.calibration_folds=0".split())
    (trials,) = map(Trials.load, (run.parent / "home/store/trials").iterdir())
    decoder = load_decoder(next((run / "decoders").glob("*.safetensors")))
    view = View(decoder, trials, [3, 4], Explain(max_windows=100), 0)
    assert quickest(view).model is not decoder.model
    quick = removal_relevance(view)

    monkeypatch.setattr(LagCommittee, "quicker", lambda model: lambda x: 1.05 * model(x))
    assert quickest(view) is decoder
    literal = removal_relevance(view)
    assert literal["spectral_relevance"]["drop"].max() > 0.2
    for name in ("spectral_relevance", "spatial_relevance", "temporal_relevance"):
        np.testing.assert_allclose(quick[name][["drop"]], literal[name][["drop"]], atol=0.005)
