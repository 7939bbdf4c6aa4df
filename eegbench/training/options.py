"""How a network is trained."""

from typing import Literal

from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from eegbench.settings import Fraction, Names, Settings
from eegbench.training.augmentation import Augment


class Training(Settings):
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
    monitor: Literal["loss", "accuracy"] = "loss"
    patience: PositiveInt | None = 30
    two_phase: bool = False
    balance_classes: bool = False
    average: Fraction = 0.0
    ensemble: PositiveInt = 1
    freeze: Names = ()
    reestimate_norms: bool = False
    augment: Augment = Augment()

    def n_epochs(self, steps_per_epoch: int, transfer: bool) -> int:
        """With a budget of steps, few trials get many epochs."""
        steps = self.transfer_steps or self.steps if transfer else self.steps
        return min(self.max_epochs, max(self.min_epochs, -(-steps // steps_per_epoch))) if steps else self.max_epochs
