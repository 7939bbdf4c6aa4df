"""Several versions of any one model, each with its own band, window or options, and its share of the output."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.special import softmax
from torch import nn

from eegbench.models.any_model import Model, count_parameters, load_state, run_model, state_of, under
from eegbench.models.estimator import Choice, Estimator, TrainingSet
from eegbench.settings import Settings


class Candidate(Settings):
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


class OnExcerpt(Estimator):
    def __init__(self, excerpt: Excerpt, inner: Estimator) -> None:
        self._excerpt, self.inner = excerpt, inner

    @property
    def state(self) -> dict[str, np.ndarray]:
        return self.inner.state

    @state.setter
    def state(self, arrays: dict[str, np.ndarray]) -> None:
        self.inner.state = arrays

    def fit(self, data: TrainingSet) -> None:
        def batches() -> Iterator[np.ndarray]:
            return (run_model(self._excerpt, x) for x in data.batches())

        self.inner.fit(replace(data, batches=batches, stretches=None))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.inner(run_model(self._excerpt, x))

    def tracker(self, step: float) -> Callable[[np.ndarray], np.ndarray]:
        return self.inner.tracker(step)

    def inherit(self) -> None:
        self.inner.inherit()

    def n_parameters(self) -> int:
        return self.inner.n_parameters()


def on_excerpt(model: Model, candidate: Candidate, sfreq: float) -> Model:
    if candidate.band is None and candidate.samples is None:
        return model
    excerpt = Excerpt(candidate, sfreq)
    return OnExcerpt(excerpt, model) if isinstance(model, Estimator) else nn.Sequential(excerpt, model)


class Committee(Estimator):
    """The weighted mean of its members' probabilities or values. `runtime.selecting` trains and weighs them."""

    def __init__(self, members: Sequence[Model], names: Sequence[str], continuous: bool) -> None:
        self.members, self.names, self.continuous = list(members), names, continuous
        self.shares, self.evidence, self.lent = np.zeros((3, len(members)))
        self.widths = np.zeros(len(members), int)  # of each member's outputs, before its tracker

    @property
    def _seated(self) -> list[tuple[int, Model]]:
        return [(number, member) for number, member in enumerate(self.members) if self.shares[number]]

    @property
    def state(self) -> dict[str, np.ndarray]:
        own = {"shares": self.shares, "evidence": self.evidence, "lent": self.lent, "widths": self.widths}
        return own | {f"{n}/{name}": value for n, member in self._seated for name, value in state_of(member).items()}

    @state.setter
    def state(self, arrays: dict[str, np.ndarray]) -> None:
        self.shares, self.evidence, self.lent, self.widths = (
            arrays[k] for k in ("shares", "evidence", "lent", "widths")
        )
        for number, member in self._seated:
            load_state(member, under(f"{number}/", arrays))

    def fit(self, data: TrainingSet) -> None:
        raise NotImplementedError("A committee's members are fitted one by one.")

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For continuous targets, all members' outputs side by side; `tracker` averages them."""
        outputs = [run_model(member, x) for _, member in self._seated]
        if self.continuous:
            return np.hstack(outputs)
        mean = np.tensordot(self.shares[self.shares > 0], softmax(np.array(outputs, float), -1), 1)
        return np.asarray(np.log(np.maximum(mean, 1e-12)))

    def tracker(self, step: float) -> Callable[[np.ndarray], np.ndarray]:
        seated = self.shares > 0
        trackers = [own.tracker(step) if isinstance(own, Estimator) else np.asarray for _, own in self._seated]

        def track(outputs: np.ndarray) -> np.ndarray:
            parts = np.split(outputs, np.cumsum(self.widths[seated])[:-1], axis=1)
            return np.tensordot(self.shares[seated], [own(part) for own, part in zip(trackers, parts, strict=True)], 1)

        return track

    def choices(self) -> list[Choice]:
        return list(map(Choice, self.names, self.evidence.tolist(), self.shares.tolist()))

    def n_parameters(self) -> int:
        return sum(count_parameters(member) for _, member in self._seated)
