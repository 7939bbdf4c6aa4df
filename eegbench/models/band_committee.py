"""Many small linear decoders, one for each band, part of the window and prior, averaged by how well they do."""

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from scipy import fft

from eegbench.data.recording import Layout
from eegbench.errors import UserError
from eegbench.models.any_model import under
from eegbench.models.candidate_weights import N_FOLDS, Combination, evidence, inner_folds, ridge_by_folds, shares
from eegbench.models.confidence import calibrating_gain, worth_in_trials
from eegbench.models.estimator import Choice, Estimator, PowerWeights, TrainingSet
from eegbench.models.feature_spaces import Arrays, Potentials, Range, Rhythms, Space
from eegbench.models.layers import spd
from eegbench.models.layers.sizes import WindowTooShort
from eegbench.models.motor_prior import MotorPrior
from eegbench.models.nested_folds import NestedFolds
from eegbench.models.readouts import Readout, Windows, readout_of
from eegbench.models.run_offsets import without_run_offsets
from eegbench.settings import Fraction

_SHORTEST_WINDOW, _SHORTEST_PART = 0.25, 0.5  # seconds
_SLOW = 4.0  # Hz; slow potentials are candidates if the filters let lower frequencies through
_WINDOWS_FOR_ALL, _WINDOWS_AT_ONCE, _MOST_LENDERS = 400, 32, 24
# For another lab, the penalty grows by this much a trial: what sets the classes apart carries over, and noise does not.
_PENALTY_A_TRIAL = 0.4
_LENT_BY_ANOTHER_LAB = 3.0  # the mean evidence of a member; about that of ten trials
_LEAST_SLOPE, _MOST_SLOPE = 0.5, 4.0  # of a continuous target on its held-out outputs


class _Member(NamedTuple):
    space: str
    view: int
    prior: MotorPrior | None
    name: str


class _Targets(NamedTuple):
    """Of some training windows."""

    y: np.ndarray  # (windows, outputs), centred
    weights: np.ndarray
    folds: np.ndarray | NestedFolds
    n_independent: float


def _in_groups(x: np.ndarray) -> list[np.ndarray]:
    return np.array_split(x, -(-len(x) // _WINDOWS_AT_ONCE))


def _stacked(parts: Iterable[np.ndarray], n_rows: int) -> np.ndarray:
    """As `np.concatenate` to float32, without holding all the parts beside the whole."""
    whole, first = np.empty(0, np.float32), 0
    for part in parts:
        whole = whole if first else np.empty((n_rows, *part.shape[1:]), np.float32)
        whole[first : first + len(part)] = part
        first += len(part)
    return whole


def _summed(readouts: list[Readout], x: np.ndarray) -> np.ndarray:
    windows = Windows(x)
    return np.asarray(np.sum([readout(windows) for readout in readouts], 0))


def _mean_features(space: Space, measured: np.ndarray, learned: Arrays) -> np.ndarray:
    views = np.arange(len(space.views))[:, None]
    return np.concatenate([space.features(measured[:, view], learned, view).mean(0) for view in views])


class BandCommittee(Estimator):
    """Each member is a ridge regression on one view of the window. Its share of the output follows from
    cross-validation on the training trials, and in transfer also from how it did within the other subjects. There a
    member's weights are the others' pooled ones plus a correction.
    """

    tasks = ("classification", "regression")
    can_borrow = inherits = cross_validates = has_kernels = True

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        band: Range | None = None,
        continuous: bool = False,
        layout: Layout | None = None,
        outputs: tuple[str, ...] = (),
        bands: tuple[Range, ...] = ((8, 32), (8, 14), (14, 32), (8, 11), (11, 14), (14, 20), (20, 32)),
        parts: tuple[Range, ...] = ((0, 1), (0, 0.5), (0.25, 0.75), (0.5, 1)),
        priors: tuple[Literal["none", "motor", "mirror"], ...] = ("none", "motor", "mirror"),
        slow: bool = True,
        combine: Combination = "weigh",
        n_components: PositiveInt = 24,
        reach: PositiveFloat = 0.04,
        symmetry: Fraction = 0.7,
        shrinkage: PositiveFloat = 0.003,
        penalty: PositiveFloat = 1.0,
        borrowed_weight: NonNegativeFloat = 0.05,
    ) -> None:
        if n_times < _SHORTEST_WINDOW * sfreq:
            raise WindowTooShort
        if not (parts and priors and all(0 <= start < stop <= 1 for start, stop in parts)):
            raise UserError("model.priors needs a prior, and model.parts rising pairs within 0 to 1, such as [0,0.5].")
        self.n_outputs, self.continuous, self.combine = n_outputs, continuous, combine
        self.cross_validates = not continuous  # sliding windows reach across the borders of its folds
        self.penalty, self.borrowed_weight = penalty, borrowed_weight
        self._frequencies, (lowest, highest) = fft.rfftfreq(n_times, 1 / sfreq), band or (0, sfreq / 2)
        passed = self._frequencies[(self._frequencies >= lowest) & (self._frequencies <= highest)]
        self.bands = tuple((low, high) for low, high in bands if ((passed >= low) & (passed < high)).any())
        parts = tuple(part for part in parts if np.ptp(part) * n_times >= _SHORTEST_PART * sfreq) or ((0, 1),)
        self._prior = MotorPrior.of(layout, n_chans, () if continuous else outputs, reach, symmetry)
        self._spaces: dict[str, Space] = {
            "all": Rhythms(np.arange(n_chans), self._frequencies, self.bands, parts, shrinkage, n_components),
            "motor": Rhythms(self._prior.rows, self._frequencies, self.bands, parts, shrinkage),
            "slow": Potentials(sfreq),
        }
        self._n_chans, self._n_parts, self._inherited = n_chans, len(parts), Arrays()
        self._prepared: tuple[list[np.ndarray], list[Readout]] = [], []
        self._members = self._list_members(priors, slow and lowest < _SLOW)
        if not self._members:
            raise UserError(f"model.bands must hold a frequency of the window, which has {lowest:g}–{highest:g} Hz.")
        self._spaces = {member.space: self._spaces[member.space] for member in self._members}

    def _list_members(self, priors: tuple[str, ...], slow: bool) -> list[_Member]:
        """A prior that cannot apply is left out; with none left, the members have none."""
        kinds: list[tuple[str, MotorPrior | None, str]] = []
        if "motor" in priors and self._prior.favours_sites:
            kinds.append(("motor", replace(self._prior, twin_rows=None), ", motor prior"))
        if "mirror" in priors and self._prior.mirrors:
            kinds.append(("motor", self._prior, ", mirror prior"))
        if "none" in priors or not kinds:
            kinds.insert(0, ("all", None, ", no prior"))
        if slow:
            kinds.append(("slow", None, ""))
        return [
            _Member(space, view, prior, name + ending)
            for space, prior, ending in kinds
            for view, name in enumerate(self._spaces[space].views)
        ]

    def caveat(self) -> str:
        sentences = []
        if "motor" in self._spaces and self._prior.favours_sites:
            sentences.append(
                f"Some of this decoder's candidates favour the electrodes near {', '.join(self._prior.sites)}, so a "
                "relevance there is partly built in."
            )
        if any(member.prior and member.prior.mirrors for member in self._members):
            sentences.append(
                "Some of the decoder's candidates take the classes named left and right to mirror each other."
            )
        elif not self.continuous and self._prior.twin_classes is None:
            sentences.append(
                "It would try the symmetry of classes with left and right in their names; these have none."
            )
        return " ".join(sentences)

    def inherit(self) -> None:
        self._inherited = self.state

    def _of_space(self, name: str) -> Arrays:
        return under(f"{name}/", self.state)

    def _training_features(self, name: str, data: TrainingSet, runs: np.ndarray) -> np.ndarray:
        """Each subject is centred. What centres a new window is kept: the mean over subjects, if there are several."""
        space, every = self._spaces[name], -(-len(data.y) // _WINDOWS_FOR_ALL)
        self.state |= {key: value for key, value in self._inherited.items() if key.startswith(f"{name}/")}
        shared = self._of_space(name)
        if not shared or (data.trust is not None and "basis" in shared):  # another lab may lack some electrodes
            shared = space.learn_for_all(data.features(lambda x: x[::every].copy()))
        views, subjects = np.arange(len(space.views)), np.unique(data.subjects)
        measured = (space.measure(part, shared, views) for x in data.batches() for part in _in_groups(x))
        features = _stacked(measured, len(data.y))
        kept = space.learn_for_subject(features[::every])
        if len(subjects) > 1:
            kept["centre"] = _mean_features(space, features[::every], kept)
        for rows in (np.flatnonzero(data.subjects == subject) for subject in subjects):
            learned = kept if len(subjects) == 1 else space.learn_for_subject(features[rows])
            for view in views:  # one at a time, to spare the memory
                of_subject = space.features(features[rows, view, None], learned, views[view, None])[:, 0]
                if data.follows_drift:
                    of_subject = without_run_offsets(of_subject, runs[rows], data.y[rows], data.overlap)
                centre = of_subject.mean(0)
                features[rows, view] = of_subject - centre
                if len(subjects) == 1:
                    kept.setdefault("centre", np.empty(features.shape[1:], centre.dtype))[view] = centre
        self.state |= {f"{name}/{key}": value for key, value in (shared | kept).items()}
        return features

    def _read(self, member: _Member, x: np.ndarray, targets: _Targets, penalty: float) -> tuple[np.ndarray, np.ndarray]:
        """The member's weights (fits, outputs, rows, columns), and its held-out outputs.

        The first fit is that on all windows. Nested folds add one without each fold, and give the outputs by fold.
        """
        space, prior = self._spaces[member.space], member.prior
        weights, held_out = np.zeros(1), np.zeros(1)
        for sign, y in (prior.by_sign(targets.y) if prior else {1: targets.y}).items():
            vectors = space.flattened(prior.shaped(x, sign) if prior else x.astype(float))
            size = max(np.mean(np.sum(vectors**2, axis=1)), 1e-30)
            if isinstance(targets.folds, NestedFolds):
                found, outputs = targets.folds.ridge(vectors, y, targets.weights, penalty * size)
            else:
                found, outputs = ridge_by_folds(vectors, y, targets.weights, targets.folds, penalty * size)
            found = space.restored(found.reshape(len(found), -1).T, x.shape[1:])
            weights, held_out = weights + (prior.shaped(found, sign) if prior else found), held_out + outputs
        return weights.reshape(-1, self.n_outputs, *x.shape[1:]), held_out

    def _labels(self, data: TrainingSet) -> np.ndarray:
        return np.zeros(len(data.y), int) if self.continuous else data.y

    def _targets(self, data: TrainingSet, y: np.ndarray, groups: np.ndarray, rows: np.ndarray) -> _Targets:
        folds = inner_folds(self._labels(data)[rows], groups[rows], data.trials[rows])
        centred = y[rows] - np.average(y[rows], 0, data.weights[rows])
        return _Targets(centred, data.weights[rows], folds, len(centred) / data.overlap)

    def fit(self, data: TrainingSet) -> None:
        self.state = {}
        runs, subjects = data.subjects if data.runs is None else data.runs, np.unique(data.subjects)
        features = {name: self._training_features(name, data, runs) for name in self._spaces}
        y = np.nan_to_num(data.y) if self.continuous else 2.0 * np.eye(self.n_outputs)[data.y] - 1
        pooled = len(subjects) > 1
        nested = NestedFolds.of(self._labels(data), data.subjects if pooled else runs, data.trials)
        targets = _Targets(y - np.average(y, 0, data.weights), data.weights, nested, len(y) / data.overlap)
        lending = subjects[: _MOST_LENDERS if pooled and not data.is_pretraining else 0]
        lenders = [np.flatnonzero(data.subjects == subject) for subject in lending]
        within = [(rows, self._targets(data, y, runs, rows)) for rows in lenders]
        penalty, starts = self.penalty * data.overlap, self._starts(features, targets.y, data.trust)
        strength = self._strength(data, pooled)
        held_outs, without_folds, lent = [], [], np.zeros(len(self._members))
        for number, member in enumerate(self._members):
            x, start = features[member.space][:, member.view], starts[number]
            expected = np.tensordot(x, start, ([1, 2], [1, 2]))
            weights, held_out = self._read(member, x, targets._replace(y=targets.y - expected), strength)
            self.state[f"weights/{number}"] = (start + weights[0]).astype(np.float32)
            without_folds.append(start + weights[1:])
            held_outs.append(expected + held_out)
            for rows, lender in within:
                outputs = self._read(member, x[rows], lender, penalty)[1]
                lent[number] += evidence(outputs, lender.y, lender.n_independent) / len(within)
        by_fold = np.array(held_outs)
        total, final_shares = self._weigh(nested.held_out(by_fold), targets.y, data)
        if data.is_pretraining:
            lent = _LENT_BY_ANOTHER_LAB * final_shares / final_shares.mean()
        self.state |= {"evidence": total, "lent": lent, "shares": final_shares}
        self.state["biases"] = np.average(y, 0, data.weights)
        outside = [nested.folds != fold for fold in range(len(nested.further))]
        fold_shares = [
            self._weigh(by_fold[:, fold, rest], targets.y[rest], data)[1] for fold, rest in enumerate(outside)
        ]
        # Each fold's outputs come from a committee that was fitted and weighed without it.
        unseen = np.einsum("wm,mwo->wo", np.array(fold_shares)[nested.folds], nested.held_out(by_fold))
        if pooled and not (data.follows_drift or data.is_pretraining):
            unseen = self._as_new_subjects(data, nested.folds, fold_shares, without_folds)
        self.state["gain"] = self._gain(unseen, data)
        self.held_out = self._calibrated(unseen)

    def _strength(self, data: TrainingSet, pooled: bool) -> float:
        """The penalty on the weights, or on their correction."""
        if data.is_pretraining:
            return self.penalty * _PENALTY_A_TRIAL * len(data.y)
        strength = self.penalty * data.overlap
        strength = strength / (self.borrowed_weight or 1) if pooled else strength
        if data.trust is None or not self._inherited_classes().all():  # a new class has to be learned in full
            return strength
        return strength * (1 + worth_in_trials(data.trust) * data.overlap / len(data.y))

    def _inherited_classes(self) -> np.ndarray:
        """True for each class of which the inherited fit had trials. A bias is the mean of targets of ±1."""
        return np.asarray(self._inherited["biases"] > -1 + 1e-9)

    def _starts(self, features: Arrays, y: np.ndarray, trust: float | None) -> list[np.ndarray]:
        """Each member's inherited weights. Pretrained ones are scaled to explain what they are trusted to."""
        views = [features[member.space][:, member.view] for member in self._members]
        if not (self._inherited and self.borrowed_weight):
            return [np.zeros((self.n_outputs, *x.shape[1:])) for x in views]
        starts = [self._inherited[f"weights/{number}"] for number in range(len(views))]
        if trust is None:
            return starts
        for number, member in enumerate(self._members):
            if (key := f"{member.space}/basis") in self.state:
                band = member.view // self._n_parts
                turn = self.state[key][band] @ self._inherited[key][band].T
                starts[number] = turn @ starts[number] @ turn.T
        outputs = [np.tensordot(x, start, ([1, 2], [1, 2])) for x, start in zip(views, starts, strict=True)]
        size = np.linalg.norm(np.tensordot(self._inherited["shares"], outputs, 1))
        return [start * trust * np.linalg.norm(y[:, self._inherited_classes()]) / max(size, 1e-30) for start in starts]

    def recentre(self, batches: Callable[[], Iterator[np.ndarray]]) -> None:
        self.state = dict(self.state)
        for name, space in self._spaces.items():
            learned, views = self._of_space(name), np.arange(len(space.views))
            measured = np.concatenate([space.measure(x, learned, views).astype(np.float32) for x in batches()])
            kept = space.learn_for_subject(measured)
            kept["centre"] = _mean_features(space, measured, kept)
            self.state |= {f"{name}/{key}": value for key, value in kept.items()}

    def _weigh(self, held_out: np.ndarray, y: np.ndarray, data: TrainingSet) -> tuple[np.ndarray, np.ndarray]:
        """Each member's evidence and share, from the held-out outputs (members, windows, outputs)."""
        earned = np.array([evidence(outputs, y, len(y) / data.overlap) for outputs in held_out])
        total = earned + self._inherited.get("lent", 0)
        is_slow = np.array([member.space == "slow" for member in self._members], int)
        prior = 1 / np.bincount(is_slow)[is_slow]  # rhythms and slow potentials start level, however many each has
        if data.is_pretraining and self.combine == "weigh" and total.any():
            # Which band is best differs between labs, so every member that works at all keeps a share.
            return total, np.sqrt(total) * prior / (np.sqrt(total) @ prior)
        return total, shares(total, self.combine, prior)

    def _as_new_subjects(
        self, data: TrainingSet, folds: np.ndarray, fold_shares: list[np.ndarray], without_folds: list[np.ndarray]
    ) -> np.ndarray:
        """The held-out outputs of subjects that are not centred on themselves, as a new subject will not be."""
        outputs, first = np.zeros((len(folds), self.n_outputs)), 0
        by_fold = [
            self._readouts(of_fold, [of_member[fold] for of_member in without_folds])
            for fold, of_fold in enumerate(fold_shares)
        ]
        for x in data.batches():
            of_batch = folds[first : first + len(x)]
            for fold in np.unique(of_batch):
                (rows,) = np.nonzero(of_batch == fold)
                outputs[first + rows] = _summed(by_fold[fold], x[rows])
            first += len(x)
        return outputs

    def _gain(self, unseen: np.ndarray, data: TrainingSet) -> np.ndarray:
        """What makes the outputs log odds that come true, or values of the right size."""
        if self.continuous:
            slope = np.sum(unseen * np.nan_to_num(data.y), 0) / np.maximum(np.sum(unseen**2, 0), 1e-30)
            return np.asarray(np.clip(slope, _LEAST_SLOPE, _MOST_SLOPE))
        return np.array([calibrating_gain(unseen + self.state["biases"], data.y, data.weights / data.overlap)])

    def _seated(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Each member's share and weights."""
        return self.state["shares"], [self.state[f"weights/{number}"] for number in range(len(self._members))]

    def _combined(
        self, name: str, member_shares: np.ndarray, by_member: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The views of a space that have a share, and their weights (views, outputs, rows, columns)."""
        weights: dict[int, np.ndarray] = {}
        for member, share, of_member in zip(self._members, member_shares, by_member, strict=True):
            if member.space == name and share:
                weights[member.view] = weights.get(member.view, 0) + share * of_member
        return np.array(sorted(weights), int), np.array([weights[view] for view in sorted(weights)])

    def _readouts(self, member_shares: np.ndarray, by_member: list[np.ndarray]) -> list[Readout]:
        combined = {name: self._combined(name, member_shares, by_member) for name in self._spaces}
        return [
            readout_of(self._spaces[name], self._of_space(name), views, weights)
            for name, (views, weights) in combined.items()
            if len(views)
        ]

    def _seated_readouts(self) -> list[Readout]:
        """They are made anew when any array of the state has been replaced."""
        arrays, (known, readouts) = list(self.state.values()), self._prepared
        if len(arrays) != len(known) or any(map(operator.is_not, arrays, known)):
            readouts = self._readouts(*self._seated())
            self._prepared = arrays, readouts
        return readouts

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._calibrated(_summed(self._seated_readouts(), x))

    def with_sources(self, x: np.ndarray, patterns: np.ndarray, courses: np.ndarray) -> np.ndarray:
        """(sources, windows, outputs): the outputs with one source at a time added to the windows.

        A source has one of the `patterns` (sources, channels), and one of the `courses` (windows, sources, times).
        """
        windows, added = Windows(x), Windows(courses)
        by_space = [readout.with_sources(windows, patterns, added) for readout in self._seated_readouts()]
        return self._calibrated(np.sum(by_space, 0))

    def _calibrated(self, outputs: np.ndarray) -> np.ndarray:
        gain, biases = self.state["gain"], self.state["biases"]
        return np.asarray(gain * outputs + biases if self.continuous else gain * (outputs + biases))

    def choices(self) -> list[Choice]:
        found = zip(self._members, self.state["evidence"].tolist(), self.state["shares"].tolist(), strict=True)
        return [Choice(member.name, evidence, share) for member, evidence, share in found]

    def power_weights(self) -> PowerWeights:
        """Summed over the parts of the window and the priors."""
        values = np.zeros((self.n_outputs, len(self.bands), self._n_chans))
        for name, space in self._spaces.items():
            for view, weights in (
                zip(*self._combined(name, *self._seated()), strict=True) if isinstance(space, Rhythms) else ()
            ):
                assert isinstance(space, Rhythms)
                band, basis = view // self._n_parts, self.state.get(f"{name}/basis")
                weights = weights if basis is None else basis[band].T @ weights @ basis[band]
                values[:, band, space.rows] += weights.diagonal(axis1=1, axis2=2)
        return PowerWeights(self.bands, np.arange(self._n_chans), values)

    def local_power(self, x: np.ndarray) -> np.ndarray:
        """(batch, bands, channels): log power, after whitening that takes out what neighbouring electrodes share."""
        whole = Rhythms(np.arange(self._n_chans), self._frequencies, self.bands, ((0, 1),), 0.003)
        spectrum, tangents = fft.rfft(np.asarray(x, np.float32)), np.empty((len(x), len(self.bands), self._n_chans))
        for band in range(len(self.bands)):
            signal = whole.in_band(spectrum, band, {}).astype(float)
            covariances = spd.shrunk(signal @ signal.mT, whole.shrinkage)
            whitener = spd.power(spd.typical(covariances), -0.5)
            for rows in _in_groups(np.arange(len(x))):
                values, vectors = np.linalg.eigh(whitener @ covariances[rows] @ whitener)
                tangents[rows, band] = np.vecdot(vectors**2, np.log(np.maximum(values, 1e-30))[:, None])
        return np.asarray(tangents - tangents.mean(0))

    def values_kept(self, n_chans: int, n_times: int) -> int:
        rhythms = (space for space in self._spaces.values() if isinstance(space, Rhythms))
        held_out = 2 * N_FOLDS * len(self._members) * self.n_outputs
        return held_out + 24 * n_chans + 2 * sum(len(space.views) * space.size**2 for space in rhythms)

    def n_parameters(self) -> int:
        sizes = (
            space.flattened(weights).size
            for name, space in self._spaces.items()
            for weights in self._combined(name, *self._seated())[1]
        )
        return sum(sizes) + self.n_outputs
