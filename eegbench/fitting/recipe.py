"""All settings that reach a fit."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eegbench.data.recording import Layout
from eegbench.data.trials import Trials
from eegbench.models import ModelSpec, Shape
from eegbench.preprocess.pipeline import Pipeline
from eegbench.preprocess.spatial import Align
from eegbench.preprocess.step import LearnedStep, SpatialStep
from eegbench.protocol.fit import Fit
from eegbench.training.options import Training
from eegbench.training.sampling import Sampling
from eegbench.training.selection import Select


@dataclass(frozen=True)
class Lenders:
    """The subjects of the borrowed data sets. A fit's key has the content of those that it reads."""

    entries: dict[str, Path]
    contents: dict[str, str]
    covered: tuple[str, ...]  # the run's channels that any of them has
    classes: tuple[int, ...]  # likewise

    def cohort(self) -> dict[str, Trials]:
        """Their trials, which stay on the disk."""
        return {lender: Trials.load(entry) for lender, entry in self.entries.items()}


@dataclass(frozen=True)
class Recipe:
    model: ModelSpec
    shape: Shape
    layout: Layout  # what the model sees
    steps: tuple[LearnedStep | SpatialStep, ...]
    sampling: Sampling
    training: Training
    is_network: bool
    device: str = "cpu"
    threads: int = 1
    follows_drift: bool = False
    unlabelled: bool = True  # in `loso`, whether steps may adapt to the held-out subject's training trials
    select: Select = field(default_factory=Select)
    n_bytes: float = 0.0  # about how much memory a fit needs
    learns_labels: bool = False  # of the test trials, each after its prediction
    lenders: Lenders | None = None

    @property
    def steps_before_whitening(self) -> tuple[LearnedStep | SpatialStep, ...]:
        """The steps of a fit that whitens each subject, which would only repeat what `align` does."""
        return tuple(step for step in self.steps if not isinstance(step, Align))

    def for_trials(self, layout: Layout) -> "Recipe":
        """The recipe for a subject whose trials have `layout`; ECoG grids differ."""
        seen = Pipeline(in_fits=self.steps).model_layout(layout)
        return replace(
            self, layout=seen, shape=self.shape.model_copy(update={"n_chans": len(seen.channels), "layout": seen})
        )

    def identity(self) -> list[Any]:
        """What decides a fit's result. A classical decoder ignores most of how networks are trained."""
        how: list[Any] = (
            [self.training, self.device.partition(":")[0]]
            if self.is_network
            else [self.training.balance_classes, self.training.augment, self.training.calibration_folds]
        )
        how += [self.follows_drift, self.learns_labels, self.unlabelled, self.select]
        return [self.model, self.shape, self.layout, self.steps, self.sampling, self.threads, how]


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    fits: list[Fit]
    explanations: list[str]
    notes: list[str]
    caveats: list[str]  # of the model and the steps
    borrowed_sets: list[dict[str, Any]] = field(default_factory=list)  # each a `BorrowedSet` of the summary
