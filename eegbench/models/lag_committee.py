"""Decoders of continuous targets on lagged features, chosen and weighed inside the training data."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, repeat
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import NonNegativeInt
from scipy.optimize import nnls

from eegbench.errors import UserError
from eegbench.models import lag_decoders
from eegbench.models.candidate_weights import evidence
from eegbench.models.cross_validated_ridge import FoldedRidge
from eegbench.models.estimator import Choice, Estimator, TrainingSet
from eegbench.models.lag_features import MEMORIES, Band, Kind, Measure, fading, measures, source_filters
from eegbench.models.lag_members import Bins, by_member, learn_standardising, outputs_of, standardised
from eegbench.models.lag_transfer import carried_over, channel_covariance
from eegbench.models.lag_windows import Windows
from eegbench.models.output_curve import fit_curves, through_curves

Arrays = dict[str, np.ndarray]
Form = Literal["wiener", "kernel", "kalman"]
_N_FINALISTS, _LEAST_WEIGHT, _SPREADING = 3, 0.02, 0.02
_FEWEST_FOR_SPREAD = 200  # windows
_WEIGHT_DEVIATION = 0.5  # in transfer, how far a member's weight may be expected to lie from that in other subjects


class _Member(NamedTuple):
    name: str
    measure: int
    arrays: Arrays  # all that `outputs_of` needs
    held_out: np.ndarray  # at the judged windows


class _Features:
    """One measure on the training windows. Spatial filters learn from the targets, so each fold has its own."""

    def __init__(self, measure: Measure, windows: Windows, sfreq: float) -> None:
        self.measure, self._windows = measure, windows
        self.filters: list[np.ndarray] = self._learn_filters(sfreq) if measure.n_sources else []
        of_folds: list[np.ndarray | None] = [*self.filters] or [None]
        self.by_fold, first = list[np.ndarray](), 0
        for x, stops in windows.stretches():
            for number, filters in enumerate(of_folds):
                means = measure(x, stops, filters)
                if not first:  # joining the stretches at the end would need the memory twice
                    self.by_fold.append(np.empty((len(windows.y), *means.shape[1:]), np.float32))
                self.by_fold[number][first : first + len(means)] = means
            first += len(means)

    def _learn_filters(self, sfreq: float) -> list[np.ndarray]:
        windows, n_targets = self._windows, self._windows.y.shape[1]
        columns = [
            np.column_stack([train, (windows.y - windows.y[train].mean(0)) * train[:, None]])
            for train, _ in (*windows.folds, windows.everything)
        ]
        sums = self.measure.covariance_sums(windows.stretches, np.hstack(columns), sfreq)
        sums = sums.reshape(len(sums), len(columns), 1 + n_targets, *sums.shape[-2:]).swapaxes(0, 1)
        return [
            np.array([source_filters(band[0], band[1:], self.measure.n_sources) for band in bands], np.float32)
            for bands in sums / len(windows.y)
        ]


class _Reading:
    """A measure, as it is or as its logarithm, with the members that can be made of it."""

    def __init__(self, number: int, features: _Features, logarithm: bool, windows: Windows, sfreq: float) -> None:
        self.number, self._features, self.logarithm, self._windows = number, features, logarithm, windows
        self._name = f"log {features.measure.name}" if logarithm else features.measure.name
        self._bin, self._n_bins = features.measure.width / sfreq, features.measure.n_bins

    @cached_property
    def _of_all(self) -> tuple[np.ndarray, Arrays]:
        """The standardised features of the fit on all windows, with all lags alike, and how they were made."""
        x, arrays = learn_standardising(self._features.by_fold[-1], self.logarithm)
        return x, arrays | {"filters": self._features.filters[-1]} if self._features.filters else arrays

    def _of_inner_folds(self) -> Iterator[np.ndarray]:
        """Nothing where the folds share the features. Some of the windows hold all samples, and so tell the spread."""
        half_span = self._bin * self._n_bins / 2 / (self._windows.step or np.inf)  # in windows
        stride = max(1, min(int(half_span), len(self._windows.y) // _FEWEST_FOR_SPREAD))
        for means in self._features.by_fold[:-1]:
            yield standardised(means, learn_standardising(means[::stride], self.logarithm)[1])

    def _faded(self, memory: float) -> tuple[np.ndarray, Arrays]:
        """A gain for each standardised feature, and the arrays that include it."""
        arrays = self._of_all[1]
        gains = np.tile(fading(self._n_bins, memory).astype(np.float32), (len(arrays["gain"]), 1))
        return gains.ravel(), arrays | {"gain": arrays["gain"] * gains}

    def _member(self, form: str, memory: float, arrays: Arrays, held_out: np.ndarray) -> _Member:
        lags = (
            "all lags alike" if memory == np.inf else f"lags that fade over {memory * self._n_bins * self._bin:.2g} s"
        )
        if not self._features.measure.kernels and "support" not in arrays:
            arrays = arrays | {"covariance": self._covariance}
        return _Member(f"{self._name}, {form}, {lags}", self.number, arrays, held_out)

    @cached_property
    def _covariance(self) -> np.ndarray:
        return channel_covariance(self._features.by_fold[0])

    def error(self, member: _Member) -> float:
        return float(np.mean((member.held_out - self._windows.y[self._windows.judged]) ** 2))

    @cached_property
    def _ridge(self) -> FoldedRidge:
        y, folds = self._windows.y, self._windows.folds
        return FoldedRidge(self._of_all[0], y, folds, intercept=True, x_by_fold=self._of_inner_folds())

    def _wiener(self, memory: float) -> _Member:
        gains, arrays = self._faded(memory)
        weights, biases, held_out = self._ridge.fit(gains=gains)
        arrays = arrays | {"weights": weights, "biases": biases}
        return self._member("Wiener filter", memory, arrays, held_out[self._windows.judged])

    @cached_property
    def plain(self) -> _Member:
        return self._wiener(MEMORIES[1])

    @cached_property
    def wieners(self) -> dict[float, _Member]:
        return {memory: self.plain if memory == MEMORIES[1] else self._wiener(memory) for memory in MEMORIES}

    def _best_memory(self) -> float:
        return min(self.wieners, key=lambda memory: self.error(self.wieners[memory]))

    def wants_short_bins(self) -> bool:
        """Whether the shortest memory does best, and bins could be shorter."""
        return self._best_memory() == MEMORIES[0] and self._features.measure.width > 1

    def kernel(self) -> list[_Member]:
        """None on sources, whose folds could not share one kernel."""
        if self._features.filters:
            return []
        judged, memory = self._windows.judged, self._best_memory()
        gains, arrays = self._faded(memory)
        size = np.sqrt(len(gains), dtype=np.float32)
        support, level = self._of_all[0][judged] * (gains / size), self._windows.y.mean(0)
        dual, held_out = lag_decoders.kernel_ridge(support, self._windows.y[judged] - level, self._windows.judged_folds)
        arrays |= {"gain": arrays["gain"] / size, "support": support, "weights": dual, "biases": level}
        return [self._member("kernel ridge", memory, arrays, held_out + level)]

    def kalman(self, order: int) -> list[_Member]:
        """None if the trials are too short to show how the targets move."""
        courses, y = self._windows.courses(self._bin, order, order), self._windows.y
        known, held_out = np.isfinite(courses).all((1, 2)), np.zeros(y.shape)
        by_fold = chain(self._of_inner_folds(), repeat(self._of_all[0]))
        for (train, held), x in zip((*self._windows.folds, self._windows.everything), by_fold, strict=False):
            rows = train & known
            if rows.sum() <= courses[0].size:
                return []
            centre, level = (rows / rows.sum()).astype(np.float32) @ x, y[rows].mean(0)
            latest = x[rows, :: self._n_bins] - centre[:: self._n_bins]
            model = lag_decoders.state_space(latest, courses[rows] - level, order)
            weights = lag_decoders.kalman_weights(model, self._n_bins)
            held_out[held] = (x[held] - centre) @ weights + level
        arrays = self._faded(np.inf)[1] | {"weights": weights, "biases": level - centre @ weights}
        return [self._member("Kalman filter", np.inf, arrays, held_out[self._windows.judged])]


class LagCommittee(Estimator):
    """A Wiener filter screens each kind of feature. The best few get each decoder and length of memory, and the
    held-out outputs of all these are stacked with positive weights, or the best one is taken. With `curve`, the result
    may be bent to the targets. In transfer, the members of the fit on the other subjects stand beside the new ones.

    Penalties, finalists and weights are all chosen on those outputs, so `held_out` flatters the committee: on noise it
    reaches r = 0.2. Its validation score therefore comes from further fits.
    """

    tasks = ("regression",)
    runs_along = can_borrow = inherits = has_kernels = True

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        band: Band | None = None,
        features: tuple[Kind, ...] = ("level", "change", "amplitude", "bands", "sources"),
        decoders: tuple[Form, ...] = ("wiener", "kernel", "kalman"),
        combine: Literal["stack", "best"] = "stack",
        order: NonNegativeInt = 2,
        curve: bool = True,
    ) -> None:
        self._measures = measures(features, n_chans, n_times, n_outputs, sfreq, band or (0, sfreq / 2))
        if not (self._measures and decoders):
            raise UserError(
                "model.decoders needs a decoder, and model.features a kind that this signal has. Add level."
            )
        self._n_screened = len(self._measures)
        self._measures += [measure.in_short_bins() for measure in self._measures]
        self._n_times, self._n_outputs, self._sfreq = n_times, n_outputs, sfreq
        self._decoders, self._combine, self._order, self._choices = decoders, combine, order, list[Choice]()
        self._has_curve, self._inherited = curve, Arrays()
        self._may_drift = band is None or band[0] == 0

    def _readings(self, windows: Windows, numbers: Sequence[int]) -> Iterator[_Reading]:
        for number in numbers:
            features = _Features(self._measures[number], windows, self._sfreq)
            for logarithm in (False, True) if features.measure.kernels else (False,):  # only an amplitude has one
                yield _Reading(number, features, logarithm, windows, self._sfreq)

    def _screened(self, windows: Windows) -> Iterator[_Reading]:
        """Without a high-pass, a level can drift further than any inner fold shows. So it has to beat its change."""
        n_levels = sum(not measure.kernels for measure in self._measures[: self._n_screened])
        levels = sorted(self._readings(windows, range(n_levels)), key=lambda reading: reading.error(reading.plain))
        yield from levels[:1] if self._may_drift else levels
        yield from self._readings(windows, range(n_levels, self._n_screened))

    def _members(self, windows: Windows) -> list[_Member]:
        finalists: list[_Reading] = []
        members = []
        for reading in self._screened(windows):
            if "wiener" in self._decoders:
                members.append(reading.plain)
            finalists = sorted([*finalists, reading], key=lambda one: one.error(one.plain))[:_N_FINALISTS]
        best = finalists[0]
        if best.wants_short_bins():
            number = self._n_screened + best.number
            features = _Features(self._measures[number], windows, self._sfreq)
            finer = _Reading(number, features, best.logarithm, windows, self._sfreq)
            finalists.append(finer)
            if "wiener" in self._decoders:
                members.append(finer.plain)
        for reading in finalists:
            if "wiener" in self._decoders:
                members += [member for member in reading.wieners.values() if member is not reading.plain]
            members += reading.kernel() if "kernel" in self._decoders else []
            members += reading.kalman(self._order) if "kalman" in self._decoders else []
        if not members:
            raise UserError("The trials are too short to learn how the targets move. Use model=wiener.")
        return members

    def _inherited_members(self, windows: Windows) -> list[_Member]:
        """The members of the fit on the other subjects. Their weights have seen none of this subject's targets."""
        members, theirs = [], by_member(self._inherited)
        by_stretch = [[bins.by_window for bins in self._bins(self._inherited, *one)] for one in windows.stretches()]
        for place, (number, arrays) in enumerate(zip(self._inherited["measures"].tolist(), theirs, strict=True)):
            means = np.concatenate([of_members[place] for of_members in by_stretch])
            arrays = carried_over(arrays, means) if "covariance" in arrays else arrays
            outputs = outputs_of(means[windows.judged], arrays)
            shift = windows.y.mean(0) - outputs.mean(0)
            name = f"{self._measures[number].name}, member {place + 1} of the fit on the other subjects"
            members.append(_Member(name, number, arrays | {"biases": arrays["biases"] + shift}, outputs + shift))
        return members

    def _weights(self, outputs: np.ndarray, y: np.ndarray, expected: np.ndarray, penalty: float) -> np.ndarray:
        """Members that read different signals add up, so weights need not sum to one.

        The penalty draws them towards those `expected`. Where these are zero, it spreads them.
        """
        errors = np.mean((outputs - y) ** 2, (1, 2))
        best = np.asarray(np.arange(len(errors)) == errors.argmin(), float)
        if self._combine == "best":
            return best
        design = outputs.reshape(len(outputs), -1).T / np.sqrt(y.size)
        design = np.vstack([design, np.sqrt(penalty) * np.eye(len(outputs))])
        wanted = np.append(y.ravel() / np.sqrt(y.size), np.sqrt(penalty) * expected)
        weights = nnls(design, wanted, maxiter=10_000)[0]
        kept = weights * (weights >= _LEAST_WEIGHT * weights.sum())
        return np.asarray(kept * weights.sum() / kept.sum() if kept.any() else best)

    def inherit(self) -> None:
        self._inherited = self.state

    def fit(self, data: TrainingSet) -> None:
        windows = Windows(data, self._n_times)
        members, y, level = self._members(windows), windows.y[windows.judged], windows.y.mean(0)
        expected, penalty = np.zeros(len(members)), _SPREADING
        if self._inherited:
            members += self._inherited_members(windows)
            expected = np.append(expected, self._inherited["weights"])
            penalty += 1 / (_WEIGHT_DEVIATION**2 * windows.n_independent * y.shape[1])
        outputs = np.array([member.held_out for member in members]) - level
        weights = self._weights(outputs, y - level, expected, penalty)
        seated = [(member, weight) for member, weight in zip(members, weights, strict=True) if weight]
        self.state = {"level": level, "weights": weights[weights > 0]}
        self.state["measures"] = np.array([member.measure for member, _ in seated])
        for place, (member, _) in enumerate(seated):
            self.state |= {f"{place}/{name}": value for name, value in member.arrays.items()}
        stacked, at = level + np.tensordot(weights, outputs, 1), windows.rows[windows.judged]
        if self._has_curve:
            self.state["curves"] = fit_curves(stacked, y, windows.judged_folds, windows.n_independent)
            stacked = through_curves(stacked, self.state["curves"])
        self.held_out = np.column_stack([np.interp(np.arange(len(data.y)), at, column) for column in stacked.T])
        self._choices = [
            Choice(member.name, evidence(member.held_out, y, windows.n_independent), float(weight / weights.sum()))
            for member, weight in zip(members, weights, strict=True)
        ]

    def _bins(self, state: Arrays, signal: np.ndarray, stops: np.ndarray) -> list[Bins]:
        """Of each member. Those with the same measure and spatial filters share theirs."""
        shared, of_members = dict[tuple[int, bytes | None], Bins](), []
        for place, number in enumerate(state["measures"]):
            filters = state.get(f"{place}/filters")
            key = (number, None if filters is None else filters.tobytes())
            of_members.append(shared.setdefault(key, Bins(self._measures[number], signal, stops, filters)))
        return of_members

    def along(self, signal: np.ndarray, stops: np.ndarray) -> np.ndarray:
        total = level = self.state["level"]
        members = zip(self.state["weights"], self._bins(self.state, signal, stops), by_member(self.state), strict=True)
        for weight, bins, arrays in members:
            total = total + weight * (bins.outputs(arrays) - level)
        return through_curves(total, self.state["curves"]) if "curves" in self.state else total

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.along(x, np.array([self._n_times]))

    def quicker(self) -> Self | None:
        if not any(self._measures[number].kernels for number in self.state["measures"]):
            return None
        twin = copy.copy(self)
        twin._measures = [replace(measure, may_sample=True) for measure in self._measures]
        return twin

    def choices(self) -> list[Choice]:
        return self._choices

    def values_kept(self, n_chans: int, n_times: int) -> int:
        return 64

    def n_parameters(self) -> int:
        return sum(value.size for name, value in self.state.items() if name.endswith(("weights", "filters")))
