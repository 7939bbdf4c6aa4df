"""A model with everything around it: pre-processing, channels, rate, and the names of its outputs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eegbench.data.recording import Layout
from eegbench.data.tasks import Task
from eegbench.data.trials import Profile, Trials
from eegbench.decoder.adaptation import DriftReference, Follower
from eegbench.decoder.learning import NO_LABEL, LearnedPredictions, Learner, Learning, learner_of
from eegbench.decoder.rule import Rule
from eegbench.decoder.running_features import RunningFeatures
from eegbench.models import Model, ModelSpec, Shape
from eegbench.models.confidence import with_gain
from eegbench.protocol.fit import Part
from eegbench.settings import Settings
from eegbench.training.examples import Examples
from eegbench.training.inference import Alteration, Predictions, interpret, model_outputs
from eegbench.training.objective import TargetScale
from eegbench.training.sampling import Sampling

_MOST_OVERLAP, _FEWEST_WINDOWS = 12, 64
_TRIALS_TO_START_FROM = 15


class DecoderInfo(Settings):
    """All of a decoder but its learned values. It is the header of the decoder's file."""

    model: ModelSpec
    shape: Shape
    task: Task
    sampling: Sampling
    recorded: Layout  # what a recording must hold
    steps: tuple[dict[str, Any], ...]  # from `recorded` to the trials; the decoder's `mix` follows
    trial_channels: tuple[str, ...]  # after those steps
    layout: Layout  # what the model sees
    reading: dict[str, Any]  # the data set's keys that say how its files are read
    trained_on: tuple[Profile, ...] = ()  # empty before format version 3
    rule: Rule | None = None  # for decisions on a stream; `live=replay` chooses it


@dataclass(frozen=True)
class Decoder:
    """A trained model that predicts on prepared trials."""

    info: DecoderInfo
    model: Model
    mix: np.ndarray  # (model's channels, trials' channels): all steps that were learned in the fit
    learned: Mapping[int, np.ndarray]  # those steps one by one, by their place, for transfer
    scale: TargetScale | None = None
    reference: DriftReference | None = None  # with one, it follows drift
    gain: float = 1.0  # on the logits, so that the probabilities come true; it changes no predicted class
    learning: Learning | None = None  # with it, a decoder that follows drift also learns labels

    @property
    def channels(self) -> list[str]:
        return self.info.recorded.names

    @property
    def sfreq(self) -> float:
        return self.info.recorded.sfreq

    @property
    def outputs(self) -> list[str]:
        """Class names or target names."""
        return self.info.task.outputs

    def examples(self, trials: Trials, chosen: Sequence[int], most: int | None = None) -> Examples:
        """The test windows of some trials; with `most`, a longer stride or fewer trials keep their number down."""
        subject, info = trials.info.subject, self.info
        step = info.sampling.step(info.shape.sfreq, True, info.task.continuous)
        if most is not None:
            chosen = np.array(chosen)[np.unique(np.linspace(0, len(chosen) - 1, most).round().astype(int))].tolist()
            room = int(np.clip(trials.reaches(chosen) - info.shape.n_times, 0, trials.lengths[list(chosen)]).sum())
            step = max(step, -(-room // most))
            if info.task.continuous:  # windows that overlap more would only repeat each other
                step = max(step, min(info.shape.n_times // _MOST_OVERLAP, room // _FEWEST_WINDOWS))
        part = Part(subject, tuple(chosen))
        return Examples([part], {subject: trials}, {subject: self.mix}, info.shape.n_times, step)

    def follower(self) -> Follower | None:
        """The state of a decoder that follows drift, before its first window."""
        if self.reference and self.learning:
            return Learner(self.model, self.reference, self.info.shape, self.gain, self.learning)
        return Follower(self.model, self.reference) if self.reference else None

    def ready_to_learn(self, trials: Trials, known: Sequence[int]) -> Self:
        """It, as a decoder that learns labels. The last of the `known` trials show what the person's signal is like."""
        assert self.reference is not None
        features = RunningFeatures(self.info.shape, self.reference.base, {})
        for trial in sorted(known)[-_TRIALS_TO_START_FROM:]:
            examples = self.examples(trials, [trial])
            if len(examples):
                features(examples.batch(np.arange(len(examples))), 1.0)
        features.start_session()
        means = {f"means/{name}": np.array(mean) for name, mean in features.means.items()}
        return replace(self, learning=Learning(Learning().arrays | means))

    def taught_by(self, learner: Learner) -> Self:
        """The decoder that goes on where the learner has stopped."""
        model, learning = learner.progress()
        return replace(self, model=model, learning=learning)

    def predict_examples(
        self, examples: Examples, alter: Alteration | None = None, follower: Follower | None = None, worth: float = 1.0
    ) -> Predictions:
        """A decoder that follows drift goes on from `follower`, if one is given. Each trial counts for `worth`.

        One that learns labels learns each trial's after it has predicted that trial, unless it is `NO_LABEL`.
        """
        if self.learning:
            return self._predict_and_learn(examples, alter, follower, worth)
        if self.reference is None:
            outputs = model_outputs(self.model, examples, alter)
        else:
            outputs = self._follow(examples, alter, follower, worth)[0]
        predicted = interpret(self.model, examples, outputs, self.scale, self.info.shape.sfreq)
        return replace(predicted, values=with_gain(predicted.values, self.gain))

    def _follow(
        self, examples: Examples, alter: Alteration | None, follower: Follower | None, worth: float
    ) -> tuple[np.ndarray, Follower]:
        """It starts afresh in each session."""
        assert self.reference is not None
        sessions, outputs = np.array(examples.sessions)[examples.piece], []
        follower = follower or Follower(self.model, self.reference)
        starts = np.flatnonzero(sessions[1:] != sessions[:-1]) + 1
        for chunk in examples.chunks():
            for chosen in filter(len, np.split(chunk, np.flatnonzero(np.isin(chunk, starts)))):
                follower = Follower(self.model, self.reference) if chosen[0] in starts else follower
                x = examples.batch(chosen)
                outputs.append(follower(alter(x) if alter else x, worth / examples.overlap))
        return np.concatenate(outputs), follower

    def _predict_and_learn(
        self, examples: Examples, alter: Alteration | None, follower: Follower | None, worth: float
    ) -> LearnedPredictions:
        """Who passes a follower may have more trials to come, and asks it for the order's gain after the last."""
        learner = learner_of(follower or self.follower())
        firsts = np.flatnonzero(np.diff(examples.piece, prepend=-1))
        sessions, values, without_labels = np.array(examples.sessions)[examples.piece[firsts]], [], []
        for number, windows in enumerate(np.split(np.arange(len(examples)), firsts[1:])):
            if number and sessions[number] != sessions[number - 1]:
                learner.start_session()
            crops = examples.batch(windows)
            values.append(learner.decide(alter(crops) if alter else crops, worth))
            without_labels.append(learner.without_labels)
            if examples.y[windows[0]] != NO_LABEL:
                learner.learn(int(examples.y[windows[0]]))
        trials = np.array([trial for _, trial in examples.owners])[examples.piece[firsts]]
        samples, true = examples.start[firsts] + examples.length - 1, examples.y[firsts]
        order_gain = np.full(2, np.nan) if follower else learner.order_gain()
        return LearnedPredictions(trials, samples, true, np.array(values), np.array(without_labels), order_gain)

    def audited(self, trials: Trials, tested: Sequence[int]) -> Iterator[tuple["Decoder", list[int]]]:
        """Fixed decoders that stand for this one, each with the tested trials whose labels it has not seen.

        Where labels are learned, each half of the trials gets the correction that the other half has taught.
        """
        learner = self.follower()
        if not isinstance(learner, Learner) or len(tested) < 2:
            yield self.settled(trials, tested), list(tested)
            return
        predicted = self._predict_and_learn(self.examples(trials, tested), None, learner, 1.0)
        is_even = np.zeros(len(predicted.true), bool)
        is_even[np.argsort(predicted.true, kind="stable")[::2]] = True  # each class is halved
        for taught in (is_even, ~is_even):
            fixed = replace(self, model=learner.frozen(taught), reference=None, gain=1.0, learning=None)
            yield fixed, predicted.trial[~taught].tolist()

    def settled(self, trials: Trials, tested: Sequence[int]) -> "Decoder":
        """A fixed decoder to explain and audit: this one as it stands after it has followed all the tested trials.

        It has no `gain`, because explanations and controls also run the model by itself, and compare the two.
        It has learned no test label, since it would then know the trials that it is explained on.
        """
        if self.reference is None:
            return replace(self, gain=1.0)
        examples = self.examples(trials, tested)
        examples.sessions = [""] * len(examples.sessions)
        model, mix = self._follow(examples, None, None, 1.0)[1].as_it_stands()
        return replace(self, model=model, mix=mix @ self.mix, reference=None, gain=1.0, learning=None)
