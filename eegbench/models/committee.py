"""Several versions of any one model, each with its own band, window or options, and its share of the output."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.special import softmax
from torch import nn

from eegbench.models.any_model import Model, count_parameters, load_state, run_model, state_of, under
from eegbench.models.estimator import Choice, Estimator, TrainingSet, Wrapper
from eegbench.settings import Settings


class Candidate(Settings):
    """One version of a model that `select` tries."""

    name: str
    band: tuple[float, float] | None = None
    samples: tuple[int, int] | None = None  # of the window
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)


class Excerpt(nn.Module):
    """A candidate's band and samples of each window. It is filtered beside its mirror image, so no end wraps around."""

    def __init__(self, candidate: Candidate, sfreq: float) -> None:
        super().__init__()
        self.band, self.samples, self.sfreq = candidate.band, slice(*candidate.samples or (None,)), sfreq

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        if self.band is not None:
            n_times = x.shape[-1]
            frequencies = torch.fft.rfftfreq(2 * n_times, 1 / self.sfreq, device=x.device)
            inside = (frequencies >= self.band[0]) & (frequencies < self.band[1])
            x = torch.fft.irfft(torch.fft.rfft(torch.cat([x, x.flip(-1)], -1)) * inside)[..., :n_times]
        return x[..., self.samples].contiguous()

    def of_training_set(self, data: TrainingSet) -> TrainingSet:
        """The excerpt of each training window. Excerpts do not join up, so it has no stretches."""

        def batches() -> Iterator[np.ndarray]:
            return (run_model(self, x) for x in data.batches())

        return replace(data, batches=batches, stretches=None)


class OnExcerpt(Wrapper):
    """A classical decoder that reads an excerpt of each window."""

    def __init__(self, excerpt: Excerpt, inner: Estimator) -> None:
        super().__init__(inner)
        self._excerpt = excerpt
        self.runs_along = False  # each window is filtered and cut by itself

    def fit(self, data: TrainingSet) -> None:
        self.inner.fit(self._excerpt.of_training_set(data))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.inner(run_model(self._excerpt, x))

    def recentre(self, batches: Callable[[], Iterator[np.ndarray]]) -> None:
        self.inner.recentre(lambda: (run_model(self._excerpt, x) for x in batches()))

    def values_kept(self, n_chans: int, n_times: int) -> int:
        return self.inner.values_kept(n_chans, len(range(n_times)[self._excerpt.samples]))


class NetworkOnExcerpt(nn.Sequential):
    """An `Excerpt`, then a network. Decoder files name the network's weights by that place, as `1.dense.bias`.

    Whoever asks what the network is or can do must take it out first, with `split_excerpt`.
    """


def split_excerpt(model: nn.Module) -> tuple[Excerpt | None, nn.Module]:
    """The excerpt that a network reads, if it reads one, and the network itself."""
    if not isinstance(model, NetworkOnExcerpt):
        return None, model
    excerpt, network = model
    assert isinstance(excerpt, Excerpt)
    return excerpt, network


def on_excerpt(model: Model, candidate: Candidate, sfreq: float) -> Model:
    """The model behind the candidate's band and window, if it has either."""
    if candidate.band is None and candidate.samples is None:
        return model
    excerpt = Excerpt(candidate, sfreq)
    return OnExcerpt(excerpt, model) if isinstance(model, Estimator) else NetworkOnExcerpt(excerpt, model)


class Committee(Estimator):
    """The weighted mean of its members' probabilities or values. `fitting.selecting` trains and weighs them."""

    def __init__(self, members: Sequence[Model], names: Sequence[str], continuous: bool) -> None:
        self.members, self.names, self.continuous = list(members), names, continuous
        self.shares, self.evidence, self.lent = np.zeros((3, len(members)))
        self.widths = np.zeros(len(members), int)  # of each member's outputs, before its tracker
        self.tasks = ("regression",) if continuous else ("classification",)
        # Networks can do both: they are fine-tuned from a fit on the other subjects.
        self.can_borrow = all(member.can_borrow for member in self._estimators)
        self.inherits = all(member.inherits for member in self._estimators)

    @property
    def _estimators(self) -> list[Estimator]:
        return [member for member in self.members if isinstance(member, Estimator)]

    @property
    def _seated(self) -> list[tuple[int, Model]]:
        return [(number, member) for number, member in enumerate(self.members) if self.shares[number]]

    @property
    def state(self) -> dict[str, np.ndarray]:
        arrays = {"shares": self.shares, "evidence": self.evidence, "lent": self.lent, "widths": self.widths}
        for number, member in self._seated:
            arrays |= {f"{number}/{name}": value for name, value in state_of(member).items()}
        return arrays

    @state.setter
    def state(self, arrays: dict[str, np.ndarray]) -> None:
        self.shares, self.evidence, self.lent, self.widths = (
            arrays[k] for k in ("shares", "evidence", "lent", "widths")
        )
        for number, member in self._seated:
            load_state(member, under(f"{number}/", arrays))

    def fit(self, data: TrainingSet) -> None:
        raise NotImplementedError("A committee's members are fitted one by one.")

    def recentre(self, batches: Callable[[], Iterator[np.ndarray]]) -> None:
        for _, member in self._seated:
            if isinstance(member, Estimator):
                member.recentre(batches)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For continuous targets, all members' outputs side by side; `tracker` averages them."""
        outputs = [run_model(member, x) for _, member in self._seated]
        if self.continuous:
            return np.hstack(outputs)
        mean = np.tensordot(self.shares[self.shares > 0], softmax(np.array(outputs, float), -1), 1)
        return np.asarray(np.log(np.maximum(mean, 1e-12)))

    def tracker(self, step: float) -> Callable[[np.ndarray], np.ndarray]:
        seated = self.shares > 0
        trackers = [member.tracker(step) if isinstance(member, Estimator) else np.asarray for _, member in self._seated]

        def track(outputs: np.ndarray) -> np.ndarray:
            parts = np.split(outputs, np.cumsum(self.widths[seated])[:-1], axis=1)
            values = [tracker(part) for tracker, part in zip(trackers, parts, strict=True)]
            return np.tensordot(self.shares[seated], values, 1)

        return track

    def choices(self) -> list[Choice]:
        return list(map(Choice, self.names, self.evidence.tolist(), self.shares.tolist()))

    def caveat(self) -> str:
        caveats = dict.fromkeys(member.caveat() for member in self._estimators)
        return " ".join(filter(None, caveats))

    def values_kept(self, n_chans: int, n_times: int) -> int:
        """Members are fitted one at a time."""
        kept = [member.values_kept(n_chans, n_times) for member in self._estimators]
        return max(kept, default=super().values_kept(n_chans, n_times))

    def n_parameters(self) -> int:
        return sum(count_parameters(member) for _, member in self._seated)


def networks_in(model: Model) -> list[nn.Module]:
    """The model itself if it is a network, or the networks that have a share in a committee."""
    members = [member for _, member in model._seated] if isinstance(model, Committee) else [model]
    return [member for member in members if isinstance(member, nn.Module)]
