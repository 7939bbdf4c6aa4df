"""How a network is trained."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from eegbench.settings import Fraction, Names, Settings

if TYPE_CHECKING:
    from eegbench.data.recording import Layout


class Augment(Settings):
    """The keys of `training.augment`."""

    recombine: NonNegativeInt = 0  # segments, each from another window of the same class and subject
    mixup: NonNegativeFloat = 0.0  # α of the beta distribution
    shift: NonNegativeFloat = 0.0  # seconds, either way
    noise: NonNegativeFloat = 0.0  # in deviations of the window
    channel_dropout: Fraction = 0.0
    mirror: bool | Literal["auto"] = False  # auto: where the classes and the electrodes have twins
    copies: PositiveInt = 1  # of the training set, for a decoder that is fitted in one go

    @property
    def is_on(self) -> bool:
        return any(value for name, value in self if name != "copies")

    def settled(self, layout: "Layout", outputs: Sequence[str]) -> "Augment":
        from eegbench.data.mirroring import (
            mirrored_classes,
            mirrored_rows,
        )  # late: options are checked before numpy loads

        if self.mirror != "auto":
            return self
        return self.model_copy(update={"mirror": None not in (mirrored_classes(outputs), mirrored_rows(layout))})


class Training(Settings):
    """The keys of `training`."""

    lr: PositiveFloat = 1e-3
    transfer_lr: PositiveFloat | None = None
    cutoff_lr_share: PositiveFloat = 1.0
    weight_decay: NonNegativeFloat = 0.0
    batch_size: PositiveInt = 32
    max_epochs: PositiveInt = 150
    steps: PositiveInt | None = None
    transfer_steps: PositiveInt | None = None
    rehearsal: NonNegativeFloat = 0.0  # in fine-tuning, others' trials for each of the subject's own
    min_epochs: PositiveInt = 10
    max_steps_per_epoch: PositiveInt | None = None
    schedule: Literal["constant", "cosine", "halving"] = "constant"
    warmup_epochs: NonNegativeInt = 0
    validation: Fraction = 0.2
    calibration_folds: NonNegativeInt = 0
    monitor: Literal["loss", "accuracy"] = "loss"
    patience: PositiveInt | None = 30
    two_phase: bool = False
    balance_classes: bool = False
    average: Fraction = 0.0
    ensemble: PositiveInt = 1
    per_target: bool = False
    freeze: Names = ()
    reestimate_norms: bool = False
    augment: Augment = Augment()

    @field_validator("calibration_folds")
    @classmethod
    def _none_or_several(cls, n_folds: int) -> int:
        if n_folds == 1:
            raise ValueError("must be 0, or 2 or more")
        return n_folds

    def for_share(self, share: float) -> "Training":
        """For a fit on that share of the trials: a budget of steps shrinks, so that it lasts as many epochs."""
        budgets = {"steps": self.steps, "transfer_steps": self.transfer_steps}
        return self.model_copy(update={key: math.ceil(share * steps) for key, steps in budgets.items() if steps})

    def n_epochs(self, steps_per_epoch: int, transfer: bool) -> int:
        """With a budget of steps, few trials get many epochs."""
        steps = self.transfer_steps or self.steps if transfer else self.steps
        return min(self.max_epochs, max(self.min_epochs, -(-steps // steps_per_epoch))) if steps else self.max_epochs
