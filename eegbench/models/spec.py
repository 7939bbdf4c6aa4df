"""A model as plain data: its class and options. It is checked, hashed, saved and built from this."""

import inspect
from bisect import bisect_left
from contextlib import suppress
from typing import Any, get_type_hints

import torch
from pydantic import create_model
from sklearn.base import BaseEstimator
from torch import nn

from eegbench.data.recording import Layout
from eegbench.data.tasks import Task
from eegbench.errors import UserError, first_line
from eegbench.models.any_model import Model, count_parameters
from eegbench.models.committee import Candidate, Committee, on_excerpt
from eegbench.models.ensemble import Ensemble, PerTarget
from eegbench.models.estimator import Estimator
from eegbench.models.layers.sizes import WindowTooShort
from eegbench.models.own import allowed, instantiate, targets_in
from eegbench.models.pretrained_weights import Loading, Weights, load_weights
from eegbench.models.sklearn_model import SklearnModel
from eegbench.settings import Settings, parse

__all__ = ["Model", "ModelSpec", "Shape", "count_parameters"]

_SHRINKING, _MOST_SHRINKINGS = 1.5, 10


class Shape(Settings):
    """What the data decide. A model gets those of these that its constructor names."""

    n_chans: int
    n_times: int
    n_outputs: int
    sfreq: float
    band: tuple[float, float] | None = None
    continuous: bool = False
    layout: Layout | None = None
    outputs: tuple[str, ...] = ()  # the names of the classes or targets

    @classmethod
    def of(cls, layout: Layout, n_times: int, task: Task) -> "Shape":
        sizes = {"n_chans": len(layout.channels), "n_times": n_times, "n_outputs": len(task.outputs)}
        about = {"sfreq": layout.sfreq, "band": layout.band, "continuous": task.continuous, "outputs": task.outputs}
        return cls.model_validate(sizes | about | {"layout": layout})


class ModelSpec(Settings):
    """Names a model's class and options, and builds it for a `Shape`."""

    target: str
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    members: int = 1  # above 1, an ensemble of that many
    candidates: tuple[Candidate, ...] = ()  # with any, a committee of them
    per_target: bool = False  # a network for each continuous target
    weights: Weights | None = None  # someone else's, that training starts from

    @property
    def built_in(self) -> bool:
        return self.target.startswith("eegbench.")

    @property
    def can_shrink(self) -> bool:
        return self.built_in and "reference_rate" in inspect.signature(self.makers()[0]).parameters

    def makers(self) -> list[Any]:
        """The classes and functions whose code decides what the model does."""
        return [allowed(target) for target in targets_in(self._entry)]

    @property
    def _entry(self) -> dict[str, Any]:
        return {"_target_": self.target, **self.options}

    def checked(self) -> "ModelSpec":
        """The spec with its options checked against the constructor's annotations."""
        kind = self.makers()[0]
        if self.built_in and "weights" in self.options and hasattr(kind, "pretrained"):
            options, weights = kind.pretrained(self.options)
            return ModelSpec(target=self.target, options=options, weights=weights)
        parameters = inspect.signature(kind).parameters.values()
        if "_args_" in self.options or any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            return self
        hints = get_type_hints(kind.__init__, include_extras=True) if self.built_in else {}
        fields: dict[str, Any] = {
            p.name: (hints.get(p.name, Any), ... if p.default is p.empty else p.default)
            for p in parameters
            if p.kind is not p.VAR_POSITIONAL and (p.name not in Shape.model_fields or p.name in self.options)
        }
        fields |= {"fit_window": (bool, False)} if self.can_shrink else {}
        values = dict(parse(create_model("Options", __base__=Settings, **fields), self.options, "model"))
        return ModelSpec(target=self.target, options=values if self.built_in else self.options)

    def _member(self, candidate: Candidate, shape: Shape) -> Model:
        spec = ModelSpec(target=self.target, options=self.options | candidate.options, members=self.members)
        start, stop = candidate.samples or (0, shape.n_times)
        excerpt_shape = shape.model_copy(update={"n_times": stop - start, "band": candidate.band or shape.band})
        return on_excerpt(spec.build(excerpt_shape), candidate, shape.sfreq)

    def build(self, shape: Shape) -> Model:
        """The untrained model, ensemble or committee."""
        if self.candidates:
            members = [self._member(candidate, shape) for candidate in self.candidates]
            return Committee(members, [candidate.name for candidate in self.candidates], shape.continuous)
        try:
            if self.per_target:
                shapes = [shape.model_copy(update={"n_outputs": 1, "outputs": (name,)}) for name in shape.outputs]
                networks: list[Any] = list(map(self._construct, shapes))
                return PerTarget(networks)
            copies: list[Any] = [self._construct(shape) for _ in range(self.members)]
            return Ensemble(copies) if self.members > 1 else copies[0]
        except WindowTooShort:
            least = self.least_window(shape)
            key = "sampling.window" if shape.continuous else "dataset.tmin to dataset.tmax, or sampling.window"
            shrink = " Or set model.fit_window=true, which shrinks its sizes." if self.can_shrink else ""
            raise UserError(
                f"A window of {shape.n_times} samples ({shape.n_times / shape.sfreq:.3g} s) is too short for "
                f"{self.target.rpartition('.')[2]}, which needs at least {least} samples "
                f"({least / shape.sfreq:.3g} s). Lengthen the window ({key}).{shrink}"
            ) from None

    def load_weights(self, model: Model) -> Loading:
        """Gives the pretrained weights to each network of a model that this spec has built."""
        assert self.weights is not None
        roots: list[Any] = model.members if isinstance(model, Committee) else [model]
        wrappers: list[Any] = [part for root in roots for part in root.modules() if type(part) is self.makers()[0]]
        return load_weights([wrapper.network for wrapper in wrappers], self.weights)

    def start(self, shape: Shape) -> Model:
        """The model as training starts: untrained, or with the pretrained weights."""
        model = self.build(shape)
        if self.weights is not None:
            self.load_weights(model)
        return model

    def least_window(self, shape: Shape) -> int:
        """The shortest window that the model takes, no shorter than `shape.n_times`."""

        def fits(n_times: int) -> bool:
            try:
                with torch.random.fork_rng(devices=[]):
                    self._construct(shape.model_copy(update={"n_times": n_times}))
            except WindowTooShort:
                return False
            return True

        enough = shape.n_times
        while not fits(enough):
            enough *= 2
        return bisect_left(range(enough), True, shape.n_times, key=fits)

    def _shrunk_to_fit(self, shape: Shape) -> Model:
        """Sizes are given at `reference_rate`, so a higher one makes all of them last less long."""
        entry = {key: value for key, value in self._entry.items() if key != "fit_window"}
        for _ in range(_MOST_SHRINKINGS if self.options.get("fit_window") else 0):
            with suppress(WindowTooShort):
                return instantiate(entry, dict(shape))  # type: ignore[no-any-return]
            entry["reference_rate"] = _SHRINKING * (entry.get("reference_rate") or shape.sfreq)
        return instantiate(entry, dict(shape))  # type: ignore[no-any-return]

    def _construct(self, shape: Shape) -> Model:
        try:
            model = self._shrunk_to_fit(shape) if self.can_shrink else instantiate(self._entry, dict(shape))
            if isinstance(model, nn.Module) and not self.built_in:
                _try_out(model, shape)
        except (UserError, WindowTooShort):
            raise
        except Exception as error:
            if self.built_in:
                raise
            raise UserError(
                f"The model {self.target} fails for {shape.n_chans} channels × {shape.n_times} samples: "
                f"{first_line(error)}"
            ) from error
        if isinstance(model, BaseEstimator):
            return SklearnModel(model, list(targets_in(self._entry)))
        if not isinstance(model, nn.Module | Estimator):
            raise UserError(f"{self.target} must give an nn.Module or a scikit-learn estimator, not {model!r}.")
        return model


def _try_out(model: nn.Module, shape: Shape) -> None:
    """Also gives lazy layers their sizes."""
    with torch.no_grad():
        given = tuple(model.eval()(torch.randn(2, shape.n_chans, shape.n_times)).shape)
    model.train()
    if given != (2, shape.n_outputs):
        raise UserError(f"The model must give (batch, {shape.n_outputs}), and gives {given} for a batch of 2.")
