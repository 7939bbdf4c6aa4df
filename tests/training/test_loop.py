import numpy as np
import pytest
import torch
from torch.nn import functional

from eegbench import models
from eegbench.training.inference import model_outputs
from eegbench.training.loop import Diverged, Trainer
from eegbench.training.options import Training
from tests.training.toy import toy_examples


def trained(strength=0.0, n_train=24, **options):
    torch.manual_seed(0)
    model = models.build("sinc_shallownet", n_chans=3, n_times=100, n_outputs=2, sfreq=100, n_kernels=8)
    train, valid, both = toy_examples(n_train, 12, strength)
    trainer = Trainer(model, Training(**options), seed=0, n_outputs=2)
    trainer.train(train, valid, both)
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
