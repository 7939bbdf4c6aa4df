"""For `strategy.adapt=supervised`: a decoder that follows drift, and learns each trial's label once it has decided."""

import copy
from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_softmax, softmax

from eegbench.decoder.adaptation import DriftReference, Follower
from eegbench.decoder.correction import Correction, LabelledTrials, gain_from_order
from eegbench.decoder.running_features import RunningFeatures
from eegbench.errors import UserError
from eegbench.models import Model, Shape
from eegbench.models.any_model import run_model, under
from eegbench.models.confidence import logits_of
from eegbench.models.estimator import Estimator, TrainingSet
from eegbench.training.inference import Predictions

NO_LABEL = -1
_LARGEST_LOGIT = 10.0  # under the likeliest class; a decoder that is surer could never be overruled


@dataclass(frozen=True)
class Learning:
    """What a decoder has learned since its training, as plain arrays. It starts with no labelled trial."""

    arrays: dict[str, np.ndarray] = field(default_factory=lambda: {"trials/labels": np.empty(0, int)})

    @property
    def n_labels(self) -> int:
        """How many labelled trials the correction rests on."""
        return len(self.arrays["trials/labels"])


@dataclass(frozen=True)
class LearnedPredictions(Predictions):
    """Of a decoder that learned each label after its trial."""

    without_labels: np.ndarray  # the probabilities that `adapt=online` gives
    order_gain: np.ndarray  # what the order of the labels adds by itself to the accuracy, and to the balanced one


class Learner(Follower):
    """`decide` takes the next trial, and `learn` then takes its label. The model itself never sees a label."""

    def __init__(self, model: Model, reference: DriftReference, shape: Shape, gain: float, learning: Learning) -> None:
        super().__init__(model, reference, under("drift/", learning.arrays))
        self._features, self._gain = RunningFeatures(shape, reference.base, under("means/", learning.arrays)), gain
        trials = LabelledTrials(**under("trials/", learning.arrays)) if learning.n_labels else None
        self._correction, self._n_classes = Correction(shape.n_outputs, trials), shape.n_outputs
        self._waiting: tuple[np.ndarray, np.ndarray] | None = None  # the last trial's features and logits
        self.without_labels = np.empty(0)  # the last trial's probabilities before the correction

    @property
    def has_learned(self) -> bool:
        return len(self._correction) > 0

    def decide(self, crops: np.ndarray, worth: float = 1.0) -> np.ndarray:
        """The probabilities for one trial's windows (crops, channels, times), which count for `worth` trials."""
        outputs = self(crops, worth / len(crops))
        logits = log_softmax(self._gain * logits_of(softmax(outputs.astype(float), 1).mean(0)))
        self.without_labels = np.exp(logits)
        self._waiting = self._features(crops, worth), np.maximum(logits, -_LARGEST_LOGIT)
        return self._correction.predict(*self._waiting) if self.has_learned else self.without_labels

    def learn(self, label: int) -> None:
        """The number of the last trial's class."""
        if self._waiting is None:
            raise UserError("No trial waits for its label. Give each label once, after that trial's output.")
        self._correction.learn(*self._waiting, label)
        self._waiting = None

    def use_correction_of(self, other: "Learner") -> None:
        """It follows drift by itself, and profits from each label that the other learns."""
        self._correction = other._correction

    def start_session(self) -> None:
        """It keeps what the labels taught, and lets the next few trials decide where the signal now lies."""
        self._weight = min(self._weight, float(self._reference.weight.item()))
        self._features.start_session()

    def order_gain(self) -> np.ndarray:
        """What the order of its labels adds by itself to the accuracy, and to the balanced accuracy."""
        return gain_from_order(self._correction.trials)

    def progress(self) -> tuple[Model, Learning]:
        """What another learner needs to go on from here: the model, whose norms have moved, and all else."""
        parts = {"drift": self.drift(), "means": self._features.means, "trials": self._correction.trials._asdict()}
        arrays = {f"{part}/{name}": np.array(value) for part, held in parts.items() for name, value in held.items()}
        return copy.deepcopy(self._model), Learning(arrays)

    def frozen(self, taught: np.ndarray) -> Model:
        """It as a fixed model, whose correction has learned only those of the labelled trials that `taught` marks."""
        trials = self._correction.trials
        chosen = taught[len(taught) - len(trials.labels) :]
        correction = Correction(self._n_classes, LabelledTrials(*(column[chosen] for column in trials)))
        return _Corrected(*self.as_it_stands(), self._gain, self._features, correction)


def learner_of(follower: Follower | None) -> Learner:
    """Refuses the state of a decoder that learns no labels."""
    if not isinstance(follower, Learner):
        raise UserError("This decoder learns no labels. Train it with strategy.adapt=supervised.")
    return follower


class _Corrected(Estimator):
    """A model behind its alignment, with a correction that no longer changes."""

    def __init__(
        self, model: Model, mix: np.ndarray, gain: float, features: RunningFeatures, correction: Correction
    ) -> None:
        self._model, self._mix, self._gain, self._features, self._correction = model, mix, gain, features, correction

    def fit(self, data: TrainingSet) -> None:
        raise NotImplementedError("The correction belongs to the decoder as it was fitted.")

    def __call__(self, x: np.ndarray) -> np.ndarray:
        outputs = run_model(self._model, (self._mix @ x).astype(np.float32))
        logits = np.maximum(log_softmax(self._gain * outputs.astype(float), 1), -_LARGEST_LOGIT)
        features = [self._features(window[None], 0.0) for window in x]
        return logits_of(np.array(list(map(self._correction.predict, features, logits))))
