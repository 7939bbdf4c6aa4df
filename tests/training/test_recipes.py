import numpy as np
import pandas as pd
import pytest
import torch

from eegbench import load_decoder, models
from eegbench.preprocess.spatial import Align
from eegbench.stats.metrics import ACCURACY
from eegbench.training.augmentation import Augment, Augmenter
from eegbench.training.loop import Trainer
from eegbench.training.optimiser import Adam
from eegbench.training.options import Training
from eegbench.training.weights import Average, reestimate_norms
from tests.helpers import predictions, recording, summary
from tests.training.toy import toy_examples

LAYOUT = recording(np.zeros((3, 1))).layout  # C3, Cz, C4
EVERYTHING = Augment(recombine=4, mixup=0.4, shift=0.1, noise=0.1, channel_dropout=0.1, mirror=True)


def augmented(**options):
    examples, chosen = toy_examples(40, 1, 0)[0], np.arange(40)
    x, y = Augmenter(Augment(**options), LAYOUT, ["left", "right"])(
        examples, examples.y, chosen, np.random.default_rng(0)
    )
    return examples.batch(chosen), examples.y, x, y


def test_mirroring_swaps_sides_and_labels_together():
    before, labels, x, y = augmented(mirror=True)
    flipped = y != labels
    assert (
        10 < flipped.sum() < 30
        and (x[flipped] == before[flipped][:, ::-1]).all()
        and (x[~flipped] == before[~flipped]).all()
    )


def test_recombined_segments_keep_their_time_and_class():
    before, labels, x, y = augmented(recombine=4)
    donors = np.array(
        [[np.flatnonzero((before[..., t] == window[:, t]).all(1))[0] for t in (0, 30, 60, 99)] for window in x]
    )
    assert (labels[donors] == y[:, None]).all() and (donors[:, 1:] != donors[:, :1]).mean() > 0.8


def test_mixup_mixes_windows_and_labels_alike():
    before, labels, x, y = augmented(mixup=1)
    shares = np.linalg.lstsq(before.reshape(40, -1).T, x.reshape(40, -1).T)[0].T
    np.testing.assert_allclose(shares @ np.eye(2)[labels], y, atol=1e-4)
    assert (y.max(1) < 0.95).any()


def test_shift_noise_and_channel_dropout():
    before, _, x, _ = augmented(shift=0.05)
    assert {
        next(s for s in range(-9, 10) if (np.roll(a, s, -1) == b).all()) for a, b in zip(before, x, strict=True)
    } == set(range(-5, 6))
    assert (augmented(noise=0.5)[2] - before).std() == pytest.approx(0.5, abs=0.02)
    assert (augmented(channel_dropout=0.3)[2] == 0).all(-1).mean() == pytest.approx(0.3, abs=0.08)


def test_training_under_augmentation_is_the_literal_networks():
    def losses(literal):
        torch.manual_seed(0)
        model = models.build("eegnet", n_chans=3, n_times=100, n_outputs=2, sfreq=100)
        trainer = Trainer(
            model,
            Training(max_epochs=4, batch_size=8),
            0,
            2,
            augmenter=Augmenter(EVERYTHING, LAYOUT, ["left", "right"]),
        )
        with models.literal_twin(model if literal else torch.nn.Identity()):
            trainer.train(toy_examples(24, 1, 1)[0], None)
        return [epoch["train_loss"] for epoch in trainer.history], model.bank.norm.running_var

    torch.testing.assert_close(losses(False), losses(True), rtol=1e-3, atol=1e-4)


def test_the_optimiser_is_torchs_adamw():
    ours, theirs = (torch.nn.Parameter(torch.ones(3, 4)) for _ in range(2))
    optimiser, reference = Adam([("weight", ours)], 0.1), torch.optim.AdamW([theirs], 0.01, weight_decay=0.1)
    for gradient in torch.randn(5, 4, 3, generator=torch.Generator().manual_seed(0)):
        ours.grad, theirs.grad = gradient.T, gradient.T.contiguous()
        optimiser.step(0.01)
        reference.step()
    torch.testing.assert_close(ours, theirs)


def test_the_weight_average_is_pandas():
    layer, values = torch.nn.Linear(1, 1), [3.0, 1.0, 4.0, 1.5]
    average = Average(layer, 0.8)
    for step, value in enumerate(values, 1):
        layer.weight.data.fill_(value)
        average.update(step)
    assert average.weights["weight"].item() == pytest.approx(pd.Series(values).ewm(alpha=0.2).mean().iloc[-1])


def test_reestimated_norms_hold_the_datas_statistics():
    examples, norm = toy_examples(300, 1, 2)[0], torch.nn.BatchNorm1d(3, momentum=0.01)
    reestimate_norms(torch.nn.Sequential(torch.nn.Dropout(0.5), norm), examples, 0)
    np.testing.assert_allclose(norm.running_var, examples.batch(np.arange(300)).var((0, 2)), rtol=0.01)
    assert norm.momentum == 0.01 and not norm.training


def test_the_schedules():
    def rates(**options):
        return [Trainer(None, Training(lr=1, max_epochs=6, **options), 0, 2)._rate(epoch) for epoch in range(1, 7)]

    assert rates(schedule="halving") == [1, 1, 0.5, 0.5, 0.25, 0.25]
    assert rates(schedule="cosine", warmup_epochs=2) == pytest.approx([1 / 3, 2 / 3, 1, 0.8536, 0.5, 0.1464], abs=1e-4)


@pytest.mark.parametrize("mean", ["euclidean", "riemannian"])
def test_alignment_brings_the_mean_covariance_to_the_identity(mean):
    from pyriemann.tangentspace import TangentSpace

    rng = np.random.default_rng(0)
    trials = (np.eye(3) + 0.3) @ (rng.standard_normal((30, 3, 200)) * rng.lognormal(0, 0.5, (30, 3, 1)))
    covariances = np.array([np.cov(x) for x in Align(mean=mean, shrinkage=1e-9).learn(trials, LAYOUT) @ trials])
    np.testing.assert_allclose(
        covariances.mean(0) if mean == "euclidean" else TangentSpace().fit(covariances).reference_, np.eye(3), atol=1e-5
    )
    assert np.isfinite(Align(mean=mean).learn(trials - trials.mean(1, keepdims=True), LAYOUT)).all()


def test_alignment_in_loso_is_a_named_option_with_a_decoder_a_fold(train):
    study = ["preprocess=smr_aligned", "strategy=loso", "split=by_session", "model=riemann_lr"]
    assert "strategy.unlabelled=true" in train.refused(*study)
    run = train(*study, "strategy.unlabelled=true", "audit=default")
    assert summary(run)["fits"]["trained"] == 2 and len(pd.read_csv(run / "decoders/index.csv")) == 4
    assert "without labels" in train.printed.out


def test_an_ensemble_with_frozen_layers(train):
    study = [
        "model=eegnet",
        "training.ensemble=2",
        "training.freeze=[bank]",
        "training.validation=0",
        "training.average=0.5",
    ]
    parent, child = (
        load_decoder(run / pd.read_csv(run / "decoders/index.csv")["path"][0]).model
        for run in (train(*study, "strategy=loso"), train(*study, "strategy=tl_ws", "explain=default"))
    )
    torch.testing.assert_close(parent[1].bank.state_dict(), child[1].bank.state_dict())
    assert not torch.equal(parent[1].dense.weight, child[1].dense.weight) and not torch.equal(
        child[0].bank.spatial, child[1].bank.spatial
    )
    assert "Did you mean bank" in train.refused("training.freeze=[bnk]")


@pytest.mark.slow
def test_augmentation_reaches_classical_decoders_or_is_refused(train):
    plain, mirrored = (predictions(train("model=riemann_lr", f"training.augment.mirror={on}")) for on in (False, True))
    assert not np.allclose(plain["p_left_hand"], mirrored["p_left_hand"])
    assert "only networks" in train.refused("model=riemann_lr", "training.augment.mixup=1")
    assert "twin on the other side" in train.refused("dataset.channels=[C3,Cz]", "training.augment.mirror=true")
    assert "training.augment.noise=-1 is not valid" in train.refused("training.augment.noise=-1")


@pytest.mark.parametrize(
    "other",
    ["dataset.channels=[C3,Cz,C4] dataset.sfreq=250", "dataset.classes={left:left_hand,right:right_hand,feet:feet}"],
)
def test_the_recommended_recipe_on_other_data(train, other):
    run = train(
        "experiment=recommended",
        "strategy=tl_ws",
        "dataset.effect=2",
        "dataset.n_trials=18",
        "explain=default",
        *other.split(),
    )
    assert summary(run)["scores"][ACCURACY] > 0.8
    power = pd.read_csv(run / "explain/group/band_power.csv")
    assert power[power["target"].str.startswith("left")].nsmallest(1, "change")["channel"].item() == "C4"


@pytest.mark.parametrize(("classes", "said"), [("left", "mirror each other"), ("L", "these have none")])
def test_the_recommended_decoders_priors_stand_in_its_report(train, classes, said):
    run = train("experiment=recommended", f"dataset.classes={{{classes}:left_hand,right:right_hand}}")
    page = (run / "report.html").read_text()
    assert page.count("partly built in") == page.count(said) == 2  # at the top, and in the methods
