"""A model with everything around it: pre-processing, channels, rate, and the names of its outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegbench.data.recording import Layout
from eegbench.data.tasks import Task
from eegbench.data.trials import Profile, Trials
from eegbench.decoder.adaptation import DriftReference, Follower
from eegbench.models import Model, ModelSpec, Shape
from eegbench.models.confidence import with_gain
from eegbench.protocol.fit import Part
from eegbench.settings import Settings
from eegbench.training.examples import Examples
from eegbench.training.inference import Alteration, Predictions, interpret, model_outputs
from eegbench.training.objective import TargetScale
from eegbench.training.sampling import Sampling

_MOST_OVERLAP, _FEWEST_WINDOWS = 12, 64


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
        return Follower(self.model, self.reference) if self.reference else None

    def predict_examples(
        self, examples: Examples, alter: Alteration | None = None, follower: Follower | None = None, worth: float = 1.0
    ) -> Predictions:
        """A decoder that follows drift goes on from `follower`, if one is given. Each trial counts for `worth`."""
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

    def settled(self, trials: Trials, tested: Sequence[int]) -> "Decoder":
        """A fixed decoder to explain and audit: this one as it stands after it has followed all the tested trials.

        It has no `gain`, because explanations and controls also run the model by itself, and compare the two.
        """
        if self.reference is None:
            return replace(self, gain=1.0)
        examples = self.examples(trials, tested)
        examples.sessions = [""] * len(examples.sessions)
        model, mix = self._follow(examples, None, None, 1.0)[1].as_it_stands()
        return replace(self, model=model, mix=mix @ self.mix, reference=None, gain=1.0)
