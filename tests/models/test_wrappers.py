"""A model inside a candidate, a committee or a decoder that has followed drift is still that model."""

import copy
import pickle

import numpy as np
import pytest
import torch

from eegbench import models
from eegbench.decoder.adaptation import DriftReference, Follower
from eegbench.models.any_model import state_of
from eegbench.models.committee import Candidate, Committee, on_excerpt
from eegbench.models.estimator import Choice, Estimator
from eegbench.models.layers.filter_bank import FilterBank
from eegbench.stats.metrics import PEARSON_R
from tests.helpers import own_files, predictions, scores

FEW_FITS = ["select.n_folds=2", "split=given", "split.test_runs=[2]"]
WINDOWS = np.random.default_rng(0).normal(size=(4, 2, 8)).astype(np.float32)


class Unusual(Estimator):
    """Gives no answer that the base class would give."""

    tasks = ("regression",)
    can_borrow = inherits = runs_along = cross_validates = has_kernels = True
    bands = ((8, 14),)

    def __init__(self):
        self.state, self.held_out, self.has_inherited = {"weights": np.ones(3)}, np.ones((4, 2)), False

    def fit(self, data):
        raise NotImplementedError

    def __call__(self, x):
        return x[..., -1]

    def along(self, signal, stops):
        return signal[:, stops - 1].T

    def tracker(self, step):
        return np.negative

    def quicker(self):
        twin = Unusual()
        twin.state = {"is": "quicker"}
        return twin

    def inherit(self):
        self.has_inherited = True

    def recentre(self, batches):
        self.typical = np.concatenate(list(batches()))

    def choices(self):
        return [Choice("only", 1.0, 1.0)]

    def caveat(self):
        return "Mind it."

    def values_kept(self, n_chans, n_times):
        return n_times

    def n_parameters(self):
        return 77


def shifted(model):
    follower = Follower(model, DriftReference(np.eye(2), np.zeros((2, 2)), np.ones((2, 2)), np.ones(1)))
    follower(WINDOWS)
    return follower.as_it_stands()[0]


def on_a_band(model):
    return on_excerpt(model, Candidate(name="band", band=(1, 3)), 8)


def test_the_unusual_estimator_overrides_all_that_an_estimator_offers():
    offered = {name for name in (*vars(Estimator), *Estimator.__annotations__) if not name.startswith("_")}
    assert offered <= {*vars(Unusual), *vars(Unusual())}


@pytest.mark.parametrize("wrap", [shifted, on_a_band])
@pytest.mark.parametrize(
    "copied", [lambda model: model, copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_wrapper_and_its_copies_answer_for_the_estimator(wrap, copied):
    inner, original = Unusual(), wrap(Unusual())
    wrapper = copied(original)
    for name in ("tasks", "can_borrow", "inherits", "cross_validates", "has_kernels", "state", "held_out"):
        np.testing.assert_equal(getattr(wrapper, name), getattr(inner, name), err_msg=name)
    for name, arguments in {
        "choices": (),
        "caveat": (),
        "n_parameters": (),
        "values_kept": (2, 8),
        "tracker": (1,),
    }.items():
        assert getattr(wrapper, name)(*arguments) == getattr(inner, name)(*arguments), name
    np.testing.assert_array_equal(wrapper(WINDOWS), original(WINDOWS))
    quicker = wrapper.quicker()
    assert quicker.state == {"is": "quicker"} and "weights" in wrapper.state
    np.testing.assert_array_equal(quicker(WINDOWS), original(WINDOWS))
    wrapper.state = {}
    wrapper.inherit()
    assert wrapper.inner.has_inherited and wrapper.inner.state == {}


def test_a_shifted_estimator_runs_along_with_its_shift_and_keeps_its_extras():
    model = shifted(Unusual())
    assert model.runs_along and model.bands == Unusual.bands and not hasattr(model, "local_power")
    np.testing.assert_array_equal(model.along(WINDOWS[0], np.array([8])), model(WINDOWS[:1]))
    assert not np.allclose(model(WINDOWS), Unusual()(WINDOWS))


def test_a_new_subjects_windows_reach_the_estimator_as_it_reads_them():
    early = on_excerpt(Unusual(), Candidate(name="early", samples=(0, 5)), 8)
    committee, followed = Committee([early], ["early"], continuous=False), shifted(Unusual())
    committee.shares = np.ones(1)
    for model in (committee, followed):
        model.recentre(lambda: iter([WINDOWS]))
    np.testing.assert_array_equal(early.inner.typical, WINDOWS[..., :5])
    np.testing.assert_array_equal(followed.inner.typical, WINDOWS)


def test_an_excerpt_is_cut_from_each_window():
    model = on_excerpt(Unusual(), Candidate(name="early", samples=(0, 5)), 8)
    assert not model.runs_along and model.values_kept(2, 8) == 5


def committee_of(name, continuous=False, members=1):
    shape = models.Shape(n_chans=3, n_times=256, n_outputs=2, sfreq=128, continuous=continuous)
    spec = models.spec_of(name).model_copy(update={"members": members})
    candidates = (Candidate(name="low", band=(8, 14)), Candidate(name="high", band=(14, 30)))
    return spec.model_copy(update={"candidates": candidates}).build(shape), spec.build(shape)


@pytest.mark.parametrize(("name", "continuous"), [("band_committee", False), ("riemann_lr", False), ("ridge", True)])
def test_a_committee_answers_for_its_members(name, continuous):
    committee, alone = committee_of(name, continuous)
    assert committee.tasks == (("regression",) if continuous else ("classification",))
    assert (committee.can_borrow, committee.inherits) == (alone.can_borrow, alone.inherits)
    assert committee.caveat() == alone.caveat()
    assert committee.values_kept(3, 256) == max(member.inner.values_kept(3, 256) for member in committee.members)


def test_a_candidates_weights_keep_the_names_that_released_decoder_files_have():
    committee, alone = committee_of("eegnet", members=2)
    assert list(state_of(committee.members[0])) == [f"1.{name}" for name in state_of(alone)]


@pytest.mark.parametrize("options", ["training.ensemble=2", "strategy.adapt=online preprocess=smr_causal"])
def test_a_network_on_the_whole_window_is_the_plain_network(train, tmp_path, options):
    given = [*own_files(tmp_path / "data", subjects=("1",))[:-1], *FEW_FITS, "model=eegnet", *options.split()]
    plain, candidate = train(*given), train(*given, "select.windows=[[0,2]]")
    np.testing.assert_allclose(predictions(candidate)["p_left"], predictions(plain)["p_left"], atol=1e-6)


@pytest.mark.parametrize("excerpt", ["select.bands=[[30,220]]", "select.windows=[[-0.25,0]]"])
def test_an_envelope_net_on_an_excerpt_starts_from_the_data(train, excerpt):
    simulation = ["dataset=sim_envelopes", "dataset.duration=20", "dataset.noise=0", "sampling.test_stride=0.05"]
    barely_trained = ["model=envelope_net", "training.max_epochs=1", "training.lr=1e-9", "sampling.stride=0.05"]
    run = train(*simulation, *barely_trained, "select.n_folds=2", excerpt)
    assert scores(run, PEARSON_R)["value"].min() > 0.5


def test_a_candidates_windows_are_measured_once_for_all_epochs(train, tmp_path, monkeypatch):
    folded, was_known = FilterBank.folded, []

    def spy(bank, x):
        if bank.training and torch.is_grad_enabled():
            was_known.append(bank.known_moments is not None)
        return folded(bank, x)

    monkeypatch.setattr(FilterBank, "folded", spy)
    train(*own_files(tmp_path / "data", subjects=("1",))[:-1], *FEW_FITS, "model=eegnet", "select.bands=[[8,30]]")
    assert set(was_known) == {True}
