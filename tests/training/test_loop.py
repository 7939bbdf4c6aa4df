import numpy as np
import pytest
import torch
from torch.nn import functional

from eegbench import models
from eegbench.training.inference import interpret, model_outputs
from eegbench.training.loop import Diverged, Trainer
from eegbench.training.objective import tied_loss
from eegbench.training.options import Training
from eegbench.training.sampling import window_starts
from tests.training.toy import toy_examples


def trained(strength=0.0, n_train=24, **options):
    torch.manual_seed(0)
    model = models.build("sinc_shallownet", n_chans=3, n_times=100, n_outputs=2, sfreq=100, n_kernels=8)
    train, valid, _ = toy_examples(n_train, 12, strength)
    trainer = Trainer(model, Training(**options), seed=0, n_outputs=2)
    trainer.train(train, valid)
    return trainer, train, valid


def loss_of(model, examples):
    return functional.cross_entropy(torch.tensor(model_outputs(model, examples)), torch.tensor(examples.y)).item()


def test_it_stops_early_and_restores_the_best_weights():
    trainer, _, valid = trained(patience=7, lr=0.01)
    losses = [epoch["valid_loss"] for epoch in trainer.history]
    assert len(losses) == np.argmin(losses) + 1 + 7
    assert loss_of(trainer.model, valid) == pytest.approx(min(losses))
    assert min(losses) < losses[-1]


def test_eval_mode_agrees_with_training_mode_after_few_steps():
    trainer, train, _ = trained(strength=1, max_epochs=10)
    in_eval = model_outputs(trainer.model, train)
    trainer.model.train().dropout.eval()
    in_training = trainer.model(torch.from_numpy(train.batch(np.arange(len(train))))).detach().numpy()
    assert np.abs(in_eval - in_training).max() < 0.1 * np.abs(in_training).max()


def test_max_norms_hold():
    model = trained(strength=1, max_epochs=10, lr=0.3)[0].model
    assert model.bank.spatial.norm(dim=1).max().item() == pytest.approx(1, abs=1e-5)
    assert model.dense.weight.norm(dim=1).max().item() == pytest.approx(0.5, abs=1e-5)


def test_divergence_is_noticed():
    with pytest.raises(Diverged):
        trained(lr=1e38)


def test_stopping_on_accuracy_keeps_the_most_accurate_epoch():
    trainer, *_ = trained(strength=0.3, monitor="accuracy", max_epochs=30, lr=0.01)
    best = max(trainer.history, key=lambda epoch: (epoch["valid_accuracy"], -epoch["valid_loss"]))
    assert trainer.best.epoch == best["epoch"] != min(trainer.history, key=lambda epoch: epoch["valid_loss"])["epoch"]


def test_the_second_phase_ends_when_validation_reaches_the_training_loss():
    trainer, train, valid = trained(strength=0.3, max_epochs=60, patience=10, lr=0.01)
    goal = loss_of(trainer.model, train)
    trainer.second_phase(*toy_examples(24, 12, 0.3))
    losses = [epoch["valid_loss"] for epoch in trainer.history if epoch.get("phase") == 2]
    assert loss_of(trainer.model, valid) == pytest.approx(losses[-1])
    assert losses[-1] <= goal < min(losses[:-1])


def test_class_weights_undo_an_imbalance():
    """With nothing to learn, the best guess is the share of each class, or one half once they are weighted."""
    train, *_ = toy_examples(40, 1, 0, labels=(np.arange(41) % 5 == 0).astype(int))
    for balance, expected in ((False, 0.2), (True, 0.5)):
        model = torch.nn.Sequential(torch.nn.Dropout(1.0), torch.nn.Flatten(), torch.nn.Linear(300, 2))
        Trainer(model, Training(lr=0.05, max_epochs=150, balance_classes=balance), 0, 2).train(train, None)
        assert model[2].bias.softmax(0)[1].item() == pytest.approx(expected, abs=0.02)


def test_the_tied_loss_is_the_cross_entropy_between_neighbouring_crops():
    logits = torch.randn(6, 4, generator=torch.Generator().manual_seed(0))
    pairs = [functional.cross_entropy(logits[a], logits[a + 1].softmax(0)) for a in (0, 1, 3, 4)]
    assert tied_loss(logits, 3).item() == pytest.approx(np.mean(pairs))


def test_a_cropped_trial_is_predicted_by_the_mean_of_its_crops():
    examples, *_ = toy_examples(2, 1, 0, length=50, step=25)
    outputs = np.log([[0.9, 0.1], [0.3, 0.7], [0.3, 0.7], [0.2, 0.8], [0.2, 0.8], [0.5, 0.5]])
    np.testing.assert_allclose(interpret(None, examples, outputs, None, 100).values, [[0.5, 0.5], [0.3, 0.7]])


def test_the_papers_crops():
    assert [len(window_starts(n, (0, 1), 500, 125)) for n in (875, 1125)] == [4, 6]
    assert len(window_starts(2300, (0, 1), 100, 10)) == 221
