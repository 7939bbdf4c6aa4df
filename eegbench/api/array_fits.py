"""One fit on trials in memory, by the code that runs a study's fits."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.utils import check_random_state

from eegbench.data.channels import clean_name, describe_channels, with_kind
from eegbench.data.evidence import left_out_note, rows_without_evidence
from eegbench.data.label_leaks import channel_that_tells_the_class
from eegbench.data.profiles import cap_notes, typical_size
from eegbench.data.readers.options import Reading
from eegbench.data.readers.sensors import sensors_left_out
from eegbench.data.recording import Channel, Event, Layout, Recording
from eegbench.data.target_copies import copy_in_windows, tolerances
from eegbench.data.tasks import ClassTask, ContinuousTask, Span, Task
from eegbench.data.trials import Trials, TrialsInfo
from eegbench.errors import UserError, listing, suggest
from eegbench.fitting.one_fit import train_decoder
from eegbench.fitting.recipe import Recipe
from eegbench.models import Model, Shape, spec_of
from eegbench.models.committee import Committee
from eegbench.models.estimator import Estimator
from eegbench.preprocess.amplitude import Reject
from eegbench.preprocess.cutting import cut
from eegbench.preprocess.pipeline import Pipeline, parse_steps
from eegbench.preprocess.step import SignalStep
from eegbench.protocol.splits import SPLITS
from eegbench.protocol.strategies import Planner, Strategy
from eegbench.runtime import devices
from eegbench.runtime.process import let_nilearn_load
from eegbench.settings import merged, parse, read_choice
from eegbench.training.augmentation import Augmenter
from eegbench.training.options import Training
from eegbench.training.sampling import Sampling

_SUBJECT = "1"


def layout_of(n_chans: int, names: Sequence[str] | None, kinds: Sequence[str] | None, sfreq: float) -> Layout:
    """The layout of an array. Channels without names are numbered, and count as EEG."""
    names = [f"ch{row + 1}" for row in range(n_chans)] if names is None else names
    channels = [Channel(name=name, kind=kind) for name, kind in zip(names, kinds or ["eeg"] * n_chans, strict=True)]
    return Layout(channels=describe_channels(channels), sfreq=sfreq, band=(0, sfreq / 2))


def with_evident_kinds(layout: Layout, channel_kinds: Mapping[str, str] | None) -> Layout:
    """Each channel as what `channel_kinds` says, or else the evidence. It warns of those that stay out."""
    given = parse(Reading, {"channel_kinds": channel_kinds}, "").channel_kinds or {}
    names = [clean_name(name).casefold() for name in layout.names]
    for name, kind in given.items():
        if clean_name(name).casefold() not in names:
            raise UserError(f"channel_kinds: there is no channel {name}. {suggest(name, layout.names)}")
        layout = with_kind(layout, [names.index(clean_name(name).casefold())], kind)
    other, rows = sensors_left_out(layout)
    if rows:
        text = f"There is both EEG and MEG, and the {len(rows)} {other.upper()} channels were left out."
        warnings.warn(f"{text} To decode those, name them alone in ch_names.", stacklevel=4)
        layout = with_kind(layout, rows, "misc")
    if rows := rows_without_evidence(layout, given):
        warnings.warn(left_out_note(layout.take(rows).names, "channel_kinds"), stacklevel=4)
    return with_kind(layout, rows, "misc")


def warn_of_wrong_order(x: np.ndarray, layout: Layout) -> None:
    """The check of the cap, as `train` makes it."""
    for note in cap_notes([Recording(trial, layout, origin="X") for trial in x]):
        warnings.warn(note.replace("dataset.channel_names", "ch_names"), stacklevel=4)


def size_of(x: np.ndarray, layout: Layout) -> float:
    """The usual deviation within a trial, as a decoder keeps it of its training files."""
    return typical_size(x[:: 1 + len(x) // 60, layout.brain])


def refuse_giveaways(x: np.ndarray, y: np.ndarray, layout: Layout) -> None:
    """Refuses channels that hold the answer. `y` is class numbers (trials,), or targets (trials, targets)."""
    x, layout = x[:, layout.brain], layout.take(layout.brain)
    if not layout.channels:
        return
    if y.ndim == 2:
        copies = (copy_in_windows(x, target, tolerances(layout.channels)) for target in y.T)
        found = listing(layout.take(rows).names) if (rows := next(filter(None, copies), ())) else None
    else:
        classes = tuple((str(label), (str(label),)) for label in range(y.max() + 1))
        trials = (Recording(trial, layout, (Event(0, str(label)),)) for trial, label in zip(x, y, strict=True))
        found = channel_that_tells_the_class(trials, ClassTask(classes=classes, tmin=0, tmax=x.shape[2] / layout.sfreq))
    if found:
        raise UserError(
            f"y can be read off {found} with next to no noise, which no brain signal allows. "
            "Leave that out of X, or call it misc in channel_kinds."
        )


@contextmanager
def _separate_random_state() -> Iterator[None]:
    state = np.random.get_state()  # noqa: NPY002 (a fit seeds the global generator for scikit-learn)
    n_gpus = torch.cuda.device_count() if torch.cuda.is_initialized() else 0  # it also counts those that cannot start
    try:
        with torch.random.fork_rng(devices=range(n_gpus)):
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


class ArrayFit:
    """Trains on an array of trials, and predicts on others. `given` holds an estimator's parameters."""

    def __init__(self, given: Mapping[str, Any], layout: Layout, tmin: float, outputs: Sequence[str]) -> None:
        self._layout, self._tmin, self._outputs = layout, tmin, tuple(outputs)
        recipe = read_choice("experiment", given["model"]) if str(given["model"]).startswith("recommended") else {}
        choices = {"model": given["model"], "training": "default", "preprocess": "scaled"} | recipe.get("choices", {})
        self._model = spec_of(choices["model"], **merged(recipe.get("model", {}), given["model_options"] or {}))
        options = merged(read_choice("training", given["training"] or choices["training"]), recipe.get("training", {}))
        options |= {"max_epochs": given["max_epochs"]} if given["max_epochs"] else {}
        self._training = parse(Training, merged(options, given["training_options"] or {}), "training")
        steps = choices["preprocess"] if given["preprocess"] is None else given["preprocess"]
        self._pipeline = Pipeline.of(
            parse_steps(read_choice("preprocess", steps)["steps"] if isinstance(steps, str) else steps)
        )
        for step in self._pipeline.on_recordings:
            if step.needs_calibration or isinstance(step, Reject):
                raise UserError(f"The step {step.step} needs whole recordings. Use eegbench.run, or leave it out.")
        let_nilearn_load()
        self._device = given["device"]
        devices.candidates(self._device, "device")
        self._seed = int(
            check_random_state(
                given["random_state"] if given["random_state"] is not None else np.random.RandomState()
            ).randint(2**31)
        )

    def _trials(self, x: np.ndarray, y: np.ndarray, task: Task) -> Trials:
        signals, layout = [], self._layout
        for trial in x:
            recording = Recording(np.array(trial, np.float32), self._layout)
            for step in self._pipeline.on_recordings:
                assert isinstance(step, SignalStep)
                recording = step.apply(recording)
            whole, layout = Span(0, recording.signal.shape[1]), recording.layout
            signals.append(cut(recording, whole, self._tmin, self._pipeline.on_trials, copy=False))
        numbers, length = np.arange(len(x)), signals[0].shape[1]
        table = pd.DataFrame({"session": "1", "run": "1", "role": "", "recording": numbers, "start": 0, "stop": length})
        table = table.assign(label=0 if task.continuous else y, clock=numbers, at=0)
        targets = [np.broadcast_to(row[:, None], (len(row), length)) for row in y] if task.continuous else None
        # Arrays are often sorted by class, so their order must not be read as blocks.
        info = TrialsInfo(subject=_SUBJECT, task=task, layout=layout, recorded=self._layout, sorted_by_class=True)
        return Trials(info, table, signals, targets)

    def train(self, x: np.ndarray, y: np.ndarray) -> list[dict[str, float]]:
        """`y` is class numbers (trials,), or targets (trials, targets). Gives the learning curve."""
        classes, tmax = tuple((name, (name,)) for name in self._outputs), self._tmin + x.shape[2] / self._layout.sfreq
        task = (
            ContinuousTask(targets=self._outputs)
            if y.ndim == 2
            else ClassTask(classes=classes, tmin=self._tmin, tmax=tmax)
        )
        trials = self._trials(x, y.astype(np.float32) if task.continuous else y, task)
        layout, training = self._pipeline.model_layout(trials.info.layout), self._training
        if not layout.channels:
            raise UserError("No channel is of a kind that a model may see, such as eeg, ecog or emg.")
        shape = Shape.of(layout, int(trials.lengths[0]), task)
        with _separate_random_state():
            model = self._model.build(shape)
        device = self._device_for(model, shape)
        with _separate_random_state():
            is_network, augment = not isinstance(model, Estimator), training.augment.settled(layout, self._outputs)
            if (
                isinstance(model, Estimator)
                and ("regression" if task.continuous else "classification") not in model.tasks
            ):
                raise UserError(f"This model is for {model.tasks[0]} alone. Choose another.")
            Augmenter(augment, layout, self._outputs).check(task.continuous, is_network)
            recipe = Recipe(
                model=self._model.model_copy(update={"members": training.ensemble if is_network else 1}),
                shape=shape,
                layout=layout,
                steps=self._pipeline.in_fits,
                sampling=Sampling(name="sliding" if task.continuous else "trialwise"),
                training=training.model_copy(update={"augment": augment}),
                is_network=is_network,
                device=device,
            )
            cohort, held_back = {_SUBJECT: trials}, training.validation if is_network else 0.0
            planner = Planner(cohort, Strategy(), SPLITS["kfold"](name="kfold"), self._seed, held_back)
            self.decoder, history = train_decoder(planner.on_all_trials(_SUBJECT), recipe, cohort)
        trained = self.decoder.model
        for member in trained.members if isinstance(trained, Committee) else [trained]:
            if isinstance(member, torch.nn.Module):
                member.cpu()  # so that a pickled estimator opens on any machine
        return history

    def _device_for(self, model: Model, shape: Shape) -> str:
        if isinstance(model, Estimator):
            return "cpu"
        device, note = devices.choose(self._device, lambda gpus: devices.try_here(gpus[:1]) * len(gpus), "device")
        if (self._device, device) == ("auto", "mps"):
            batch_shape = self._training.batch_size, shape.n_chans, shape.n_times
            return devices.faster_of_cpu_and(device, model, batch_shape, n_side_by_side=1).device
        if note:
            warnings.warn(note, stacklevel=5)
        return device

    def predict(self, x: np.ndarray) -> np.ndarray:
        task = self.decoder.info.task
        unknown = np.full((len(x), len(self._outputs)), np.nan) if task.continuous else np.zeros(len(x), int)
        return self.decoder.predict_examples(
            self.decoder.examples(self._trials(x, unknown, task), range(len(x)))
        ).values
