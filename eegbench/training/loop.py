"""Gradient descent with early stopping."""

import math
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import nn
from torch.nn import functional
from torch.nn.modules.batchnorm import _BatchNorm

from eegbench.models.layers.base import Constrained
from eegbench.settings import derive_seed
from eegbench.training.examples import Examples
from eegbench.training.feed import Feed
from eegbench.training.inference import device_of, interpret, model_outputs
from eegbench.training.objective import TargetScale, class_weights, masked_mse, tied_loss
from eegbench.training.options import Training
from eegbench.training.stopping import BestEpoch


class Diverged(RuntimeError):
    pass


@dataclass
class Trainer:
    model: nn.Module
    options: Training
    seed: int
    n_outputs: int
    scale: TargetScale | None = None  # None for classes
    n_crops: int = 1
    tied_weight: float = 0.0
    transfer: bool = False
    history: list[dict[str, float]] = field(default_factory=list)
    best: BestEpoch = field(default_factory=BestEpoch)

    def train(self, train: Examples, valid: Examples | None) -> None:
        """Leaves the model with its best weights, in eval mode."""
        self._set_up(train)
        feed = self._feed(train)
        if self.transfer and valid is not None:  # fine-tuning has to beat the weights that it starts from
            self._offer(self._validate(valid), 0)
        for epoch in range(1, self.options.max_epochs + 1):
            record = self._epoch(feed, epoch, self._rate(epoch))
            if valid is not None:
                record |= self._validate(valid)
                self._offer(record, epoch)
            self.history.append(record)
            if valid is not None and self.best.out_of_patience(epoch, self.options.patience):
                break
        if valid is not None:
            self.model.load_state_dict(self.best.weights)
        self.model.eval()

    def second_phase(self, train: Examples, valid: Examples, both: Examples) -> None:
        """Go on with the validation trials added, until their loss falls to that of the training trials."""
        feed, goal = self._feed(both), self._loss_of(train)
        self._optimiser.state.clear()  # its moments belong to later weights than the restored ones
        first = len(self.history) + 1
        for epoch in range(first, first + self.options.max_epochs):
            record = self._epoch(feed, epoch, self._rate(max(1, self.best.epoch))) | self._validate(valid)
            self.history.append(record | {"phase": 2})
            if record["valid_loss"] <= goal:
                break

    def _set_up(self, train: Examples) -> None:
        layers = list(self.model.modules())
        self._constrained = [layer for layer in layers if isinstance(layer, Constrained)]
        self._norms = {layer: layer.momentum for layer in layers if isinstance(layer, _BatchNorm) and layer.momentum}
        self._parameters = [parameter for parameter in self.model.parameters() if parameter.requires_grad]
        self._optimiser = torch.optim.AdamW(
            [
                {"params": [p for p in self._parameters if p.ndim > 1], "weight_decay": self.options.weight_decay},
                {"params": [p for p in self._parameters if p.ndim <= 1], "weight_decay": 0.0},
            ],
            fused=True,
        )
        self._weights = None
        if self.options.balance_classes and self.scale is None:
            weights = class_weights(train.y, self.n_outputs)
            self._weights = torch.tensor(weights, dtype=torch.float32, device=device_of(self.model))

    def _targets(self, examples: Examples) -> np.ndarray:
        return examples.y if self.scale is None else self.scale.apply(examples.y)

    def _feed(self, examples: Examples) -> Feed:
        return Feed(self.model, examples, self._targets(examples), self.options, self.n_crops)

    def _rate(self, epoch: int) -> float:
        options = self.options
        rate = options.transfer_lr if self.transfer and options.transfer_lr else options.lr
        if epoch <= options.warmup_epochs:
            return rate * epoch / (options.warmup_epochs + 1)
        done = (epoch - 1 - options.warmup_epochs) / (options.max_epochs - options.warmup_epochs)
        factors = {"constant": 1, "cosine": (1 + math.cos(math.pi * done)) / 2, "halving": 0.5 ** int(3 * done)}
        return rate * factors[options.schedule]

    def _epoch(self, feed: Feed, epoch: int, rate: float) -> dict[str, float]:
        seed = derive_seed(self.seed, epoch)
        torch.manual_seed(seed)
        self.model.train()
        for group in self._optimiser.param_groups:
            group["lr"] = rate
        total = torch.zeros((), device=device_of(self.model))
        for step, (x, y) in enumerate(feed.epoch(np.random.default_rng(seed))):
            # With few steps an epoch, a slow momentum would leave eval mode many epochs behind the weights.
            memory = min(feed.n_steps, (epoch - 1) * feed.n_steps + step + 1)
            for norm, momentum in self._norms.items():
                norm.momentum = max(momentum, 1 / memory)
            outputs = self.model(x)
            loss = self._loss(outputs, y)
            total += loss.detach()
            if self.n_crops > 1 and self.tied_weight:
                loss = loss + self.tied_weight * tied_loss(outputs, self.n_crops)
            for parameter in self._parameters:
                parameter.grad = None
            loss.backward()
            self._optimiser.step()
            for layer in self._constrained:
                layer.constrain()
        return {"epoch": epoch, "train_loss": _finite(total.item() / feed.n_steps)}

    def _loss(self, outputs: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        if self.scale is not None:
            return masked_mse(outputs, y)
        weights = None if self._weights is None else self._weights.to(outputs.device)
        return functional.cross_entropy(outputs, y, weights)

    def _loss_of(self, examples: Examples, outputs: np.ndarray | None = None) -> float:
        outputs = model_outputs(self.model, examples) if outputs is None else outputs
        return _finite(self._loss(torch.from_numpy(outputs), torch.from_numpy(self._targets(examples))).item())

    def _validate(self, valid: Examples) -> dict[str, float]:
        outputs = model_outputs(self.model, valid)
        record = {"valid_loss": self._loss_of(valid, outputs)}
        if self.scale is None:
            predictions = interpret(self.model, valid, outputs, None, 1.0)
            record["valid_accuracy"] = float(np.mean(predictions.values.argmax(1) == predictions.true))
        return record

    def _offer(self, record: dict[str, float], epoch: int) -> None:
        first = -record["valid_accuracy"] if self.options.monitor == "accuracy" else record["valid_loss"]
        self.best.offer(self.model, (first, record["valid_loss"]), epoch)


def _finite(loss: float) -> float:
    if not math.isfinite(loss):
        raise Diverged("training diverged: the loss is no longer finite. Lower training.lr, or add the step scale")
    return loss
