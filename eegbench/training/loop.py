"""Training one network by gradient descent, and stopping at its best epoch."""

import json
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from eegbench.models.layers.base import Constrained
from eegbench.settings import derive_seed
from eegbench.stats.metrics import ACCURACY
from eegbench.training.augmentation import Augmenter
from eegbench.training.batches import Feed
from eegbench.training.checkpoint import Checkpoint
from eegbench.training.examples import Examples
from eegbench.training.inference import device_of, interpret, model_outputs, outputs_again_and_again
from eegbench.training.objective import TargetScale, class_weights, masked_mse, tied_loss
from eegbench.training.optimiser import Adam
from eegbench.training.options import Training
from eegbench.training.unseen_outputs import UnseenOutputs
from eegbench.training.weights import Average, copy_of, named_layers, norms_of, reestimate_norms


class Diverged(RuntimeError):
    """A loss or a prediction is no longer finite."""


@dataclass
class BestEpoch:
    """Remembers the weights of the best epoch so far. A lower `score` is better; ties fall to its second part."""

    score: tuple[float, float] = (math.inf, math.inf)
    epoch: int = 0
    weights: dict[str, torch.Tensor] = field(default_factory=dict)

    def offer(self, model: nn.Module, score: tuple[float, float], epoch: int) -> None:
        if score < self.score:
            self.score, self.epoch = score, epoch
            self.weights = copy_of(model)

    def out_of_patience(self, epoch: int, patience: int | None) -> bool:
        return patience is not None and epoch - self.epoch >= patience


@dataclass
class Trainer:
    """Trains one network.

    Each epoch's randomness follows from its number, so a fit that is resumed ends as one that never stopped.
    """

    model: nn.Module
    options: Training
    seed: int
    n_outputs: int
    scale: TargetScale | None = None  # None for classes
    n_crops: int = 1
    tied_weight: float = 0.0
    transfer: bool = False
    augmenter: Augmenter | None = None
    checkpoint: Checkpoint | None = None
    history: list[dict[str, float]] = field(default_factory=list)
    best: BestEpoch = field(default_factory=BestEpoch)
    is_started: bool = False  # the weights were computed from the training windows
    lenders: tuple[str, ...] = ()  # other subjects, whose trials are rehearsed
    columns: slice = field(default_factory=lambda: slice(None))  # of the continuous targets, those that it learns
    curve: Path | None = None  # gets a line of JSON for each epoch, for whoever watches

    def __post_init__(self) -> None:
        self._n_epochs = self.options.max_epochs  # until the training set shows how long an epoch is
        self.unseen: UnseenOutputs | None = None  # if there are validation windows
        self._outputs_for: dict[Examples, Callable[[], np.ndarray]] = {}

    def train(self, train: Examples, valid: Examples | None) -> None:
        """Leaves the model with its best weights, in eval mode."""
        self._set_up(train)
        feed = self._feed(train)
        self._n_epochs = self.options.n_epochs(feed.n_steps, self.transfer)
        if self.transfer and self.options.reestimate_norms:
            reestimate_norms(self.model, train, self.seed)
        if valid is not None:
            self.unseen = UnseenOutputs.of(valid, len(range(self.n_outputs)[self.columns]))
        if valid is not None and (self.transfer or self.is_started):
            self._validate(valid, offered_as=0)  # training has to beat the weights that it starts from
        self._resume()
        while len(self.history) < self._n_epochs and not any("phase" in record for record in self.history):
            if valid is not None and self.best.out_of_patience(len(self.history), self.options.patience):
                break
            record = self._epoch(feed, self._rate(len(self.history) + 1))
            if valid is not None:
                with self._averaged():
                    record |= self._validate(valid, offered_as=len(self.history) + 1)
            self._note(record)
        if valid is not None:
            self.model.load_state_dict(self.best.weights)
        elif self._average is not None:
            self.model.load_state_dict(self._average.weights)
        self._finish(train)

    def second_phase(self, train: Examples, valid: Examples, both: Examples) -> None:
        """Go on with the validation trials added, until their loss falls to that of the training trials."""
        feed, goal, self._average = self._feed(both), self._loss_of(train), None
        self._optimiser.reset()  # its moments belong to later weights than the restored ones
        if "phase" in self.history[-1]:
            self._resume()
        losses = [record["valid_loss"] for record in self.history if "phase" in record]
        while len(losses) < self._n_epochs and (not losses or losses[-1] > goal):
            record = self._epoch(feed, self._rate(max(1, self.best.epoch))) | self._validate(valid) | {"phase": 2}
            self._note(record)
            losses.append(record["valid_loss"])
        self._finish(both)

    def _set_up(self, train: Examples) -> None:
        self._frozen = named_layers(self.model, self.options.freeze) if self.transfer and self.options.freeze else []
        for layer in self._frozen:
            layer.requires_grad_(False)
        self._constrained = [layer for layer in self.model.modules() if isinstance(layer, Constrained)]
        self._momenta = {norm: norm.momentum for norm in norms_of(self.model) if norm.momentum}
        decay, cutoff_share = self.options.weight_decay, self.options.cutoff_lr_share
        self._optimiser = Adam(self.model.named_parameters(), decay, cutoff_share, relative=self.is_started)
        self._average = Average(self.model, self.options.average) if self.options.average else None
        self._weights = self._weights_on_device = None
        if self.options.balance_classes and self.scale is None:
            self._weights = torch.tensor(class_weights(train.y, self.n_outputs), dtype=torch.float32)
            self._weights_on_device = self._weights.to(device_of(self.model))

    def _finish(self, examples: Examples) -> None:
        if self.options.reestimate_norms:
            reestimate_norms(self.model, examples, self.seed)
        self.model.eval()
        self._outputs_for.clear()  # the next member of an ensemble needs the device's memory

    def _averaged(self) -> AbstractContextManager[None]:
        return nullcontext() if self._average is None else self._average.in_place()

    def _note(self, record: dict[str, float]) -> None:
        self.history.append(record)
        if self.curve is not None:
            self.curve.parent.mkdir(parents=True, exist_ok=True)
            with self.curve.open("a") as file:
                print(json.dumps(record), file=file)
        if self.checkpoint is not None:
            self.checkpoint.offer(self._state)

    def _state(self) -> dict[str, Any]:
        state: dict[str, Any] = {"model": self.model.state_dict(), "optimiser": self._optimiser.state}
        state |= {"history": self.history, "unseen": self.unseen and self.unseen.state()}
        return state | {"best": vars(self.best), "average": self._average and self._average.weights}

    def _resume(self) -> None:
        state = None if self.checkpoint is None else self.checkpoint.load(device_of(self.model))
        if state:
            self.model.load_state_dict(state["model"])
            self._optimiser.state, self.history = state["optimiser"], state["history"]
            self.best = BestEpoch(**state["best"])
            self.unseen = state["unseen"] and UnseenOutputs.from_state(state["unseen"])
            if self._average is not None and state["average"]:
                self._average.weights = state["average"]

    def _targets(self, examples: Examples) -> np.ndarray:
        return examples.y if self.scale is None else self.scale.apply(examples.y)[:, self.columns]

    def _feed(self, examples: Examples) -> Feed:
        return Feed(
            self.model, examples, self._targets(examples), self.options, self.n_crops, self.augmenter, self.lenders
        )

    def _rate(self, epoch: int) -> float:
        options = self.options
        rate = options.transfer_lr if self.transfer and options.transfer_lr else options.lr
        if epoch <= options.warmup_epochs:
            return rate * epoch / (options.warmup_epochs + 1)
        done = (epoch - 1 - options.warmup_epochs) / (self._n_epochs - options.warmup_epochs)
        factors = {"constant": 1, "cosine": (1 + math.cos(math.pi * done)) / 2, "halving": 0.5 ** int(3 * done)}
        return rate * factors[options.schedule]

    def _epoch(self, feed: Feed, rate: float) -> dict[str, float]:
        epoch = len(self.history) + 1
        seed = derive_seed(self.seed, epoch)
        # torch.manual_seed notes a stack trace for each absent kind of device, which costs as much as a small step.
        (torch.default_generator if device_of(self.model).type == "cpu" else torch).manual_seed(seed)
        self.model.train()
        for layer in self._frozen:
            layer.eval()
            for recurrent in (part for part in layer.modules() if isinstance(part, nn.RNNBase)):
                recurrent.train()  # cuDNN has no backward pass in eval mode
                recurrent.dropout = 0.0
        total = torch.zeros((), device=device_of(self.model))
        for step, (x, y) in enumerate(feed.epoch(np.random.default_rng(seed)), (epoch - 1) * feed.n_steps + 1):
            # With few steps an epoch, a slow momentum would leave eval mode many epochs behind the weights.
            for norm, momentum in self._momenta.items():
                norm.momentum = max(momentum, 1 / min(feed.n_steps, step))
            outputs = self.model(x)
            loss = self._loss(outputs, y)
            total += loss.detach()
            if self.n_crops > 1 and self.tied_weight:
                loss = loss + self.tied_weight * tied_loss(outputs, self.n_crops)
            loss.backward()
            self._optimiser.step(rate)
            for layer in self._constrained:
                layer.constrain()
            if self._average is not None:
                self._average.update(step)
        return {"epoch": epoch, "train_loss": _finite(total.item() / feed.n_steps)}

    def _loss(self, outputs: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        if self.scale is not None:
            return masked_mse(outputs, y)
        return functional.cross_entropy(outputs, y, self._weights if outputs.is_cpu else self._weights_on_device)

    def _loss_of(self, examples: Examples, outputs: np.ndarray | None = None) -> float:
        outputs = model_outputs(self.model, examples) if outputs is None else outputs
        return _finite(self._loss(torch.from_numpy(outputs), torch.from_numpy(self._targets(examples))).item())

    def _validate(self, valid: Examples, offered_as: int | None = None) -> dict[str, float]:
        """With `offered_as`, the weights compete for the best epoch under that number."""
        if valid not in self._outputs_for:
            valid.keep_mixed()
            self._outputs_for[valid] = outputs_again_and_again(self.model, valid)
        outputs = self._outputs_for[valid]()
        record, hits = {"valid_loss": self._loss_of(valid, outputs)}, np.zeros(0)
        if self.scale is None:
            predictions = interpret(self.model, valid, outputs, None, 1.0)
            hits = predictions.values.argmax(1) == predictions.true
            record["valid_accuracy"] = float(np.mean(hits))
        if offered_as is not None:
            loss = record["valid_loss"] * self._head_start(valid, offered_as)
            first = -record["valid_accuracy"] if self.options.monitor == ACCURACY else loss
            self.best.offer(self.model, (first, record["valid_loss"]), offered_as)
            self._offer_to_folds(valid, outputs, hits, offered_as)
        return record

    def _head_start(self, valid: Examples, epoch: int) -> float:
        """A factor on the loss of weights that were computed from the data.

        On a second or two of validation some epoch beats them by luck, so fewer windows must show a larger gain.
        """
        return math.exp(-valid.overlap / len(valid)) if self.is_started and epoch == 0 else 1.0

    def _offer_to_folds(self, valid: Examples, outputs: np.ndarray, hits: np.ndarray, epoch: int) -> None:
        """`hits` has an entry per trial."""
        assert self.unseen is not None
        first = losses = self.unseen.sums_without(self._window_losses(valid, outputs) * self._head_start(valid, epoch))
        if self.options.monitor == ACCURACY:
            first = -self.unseen.sums_without(hits, np.flatnonzero(np.diff(valid.piece, prepend=-1)))
        self.unseen.offer(outputs, first, losses, epoch, self.options.patience)

    def _window_losses(self, examples: Examples, outputs: np.ndarray) -> np.ndarray:
        """Each window's part of `_loss`, up to a factor."""
        y = self._targets(examples)
        if self.scale is not None:
            return np.asarray(np.nansum((outputs - y) ** 2, 1))
        losses = np.logaddexp.reduce(outputs, 1) - outputs[np.arange(len(y)), y]
        return np.asarray(losses if self._weights is None else losses * self._weights.numpy()[y])


def _finite(loss: float) -> float:
    if not math.isfinite(loss):
        raise Diverged("training diverged: the loss is no longer finite. Lower training.lr, or add the step scale")
    return loss
