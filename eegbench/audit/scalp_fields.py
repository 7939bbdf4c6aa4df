"""Could a brain make this pattern on the scalp?

The skull blurs every brain source, so its field changes smoothly from one electrode to the next. A loose contact, a
swaying cable or a stimulator has no reason to. Each origin is a model of the pattern, and the one under which the
pattern is likeliest wins. All models allow for the noise with which the pattern was estimated, and for an unknown
reference, so a pattern that is too noisy or a cap that is too sparse gives no winner.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from eegbench.data.head import CENTRE, RADIUS, lead_field, on_cortex, radial
from eegbench.data.recording import Channel

_N_DIRECTIONS, _LOWEST_DIRECTION, _DEPTHS = 160, -0.15, (0.55, 0.7, 0.8)  # of the dipoles that stand for the cortex
_MISFIT = 0.1  # the share of a pattern's power that no model need explain: heads are no spheres, and caps slip
_DISTINCT_DIPOLES = 50  # about how many of them differ; the best of so many fits has to pay for the choice
_FOR_THE_BRAIN, _AGAINST = 1.0, -2.0  # the logs of the odds from which a winner is named
_LEAST_COMMON = 0.75  # of a whitened pattern
_EYES, _EYE_REACH = np.array([[-0.032, 0.085, 0.0], [0.032, 0.085, 0.0]]), 0.055  # metres, head frame
_SCALES = np.geomspace(1e-4, 10, 40)  # of a model's power, relative to the pattern's


class Origin(StrEnum):
    """What made a pattern."""

    BRAIN = "brain"
    EYES = "eyes"
    ELECTRODE = "electrode"  # one or two of them, and none of their neighbours
    UNEVEN = "uneven"  # many electrodes, each with a gain of its own
    COMMON = "common"  # all electrodes alike: the reference or the ground
    DISTANT = "distant"  # a plain slope across the head, as from the heart or the tongue
    LINE = "line"  # this and the next two are told by the course in time, and not by the pattern
    BROAD = "broad"
    SPIKES = "spikes"
    UNCLEAR = "unclear"


class Field(NamedTuple):
    """A pattern's likeliest origin."""

    origin: Origin
    odds: float  # the log of the odds for the brain against the best other origin
    electrode: str  # where the pattern stands out most
    dipole: np.ndarray  # the place of the best single source in the brain
    fit: float  # the share of the pattern that this source explains
    eye_fit: float  # and the share that the eyes explain


def _cortex() -> np.ndarray:
    """Evenly spread places on shells inside the brain."""
    steps = np.arange(_N_DIRECTIONS) + 0.5
    height, turn = 1 - (1 - _LOWEST_DIRECTION) * steps / _N_DIRECTIONS, np.pi * (1 + 5**0.5) * steps
    directions = np.column_stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])
    return np.vstack([on_cortex(directions, depth) for depth in _DEPTHS])


@dataclass(frozen=True)
class Head:
    """The fields that each origin can make on one cap."""

    names: list[str]
    places: np.ndarray  # (dipoles, 3)
    dipoles: np.ndarray  # (dipoles, channels, 3)
    cortex: np.ndarray  # (channels, channels): the covariance of many sources together
    eyes: np.ndarray  # (channels, 2)
    slopes: np.ndarray  # (channels, 3)


@lru_cache(maxsize=8)
def head_of(electrodes: tuple[Channel, ...]) -> Head:
    """For electrodes that all have a place."""
    positions, places = np.array([channel.position for channel in electrodes]), _cortex()
    outward = (positions - CENTRE) / np.linalg.norm(positions - CENTRE, axis=1, keepdims=True)
    on_sphere = [
        channel.model_copy(update={"position": tuple(CENTRE + RADIUS * way)})
        for channel, way in zip(electrodes, outward, strict=True)
    ]
    dipoles = lead_field(on_sphere, places).swapaxes(0, 1)
    eyes = np.exp(-np.linalg.norm(positions[:, None] - _EYES, axis=-1) / _EYE_REACH)
    flat = dipoles.swapaxes(0, 1).reshape(len(electrodes), -1)
    return Head([channel.name for channel in electrodes], places, dipoles, flat @ flat.T, eyes, outward)


def _spread_evidence(pattern: np.ndarray, variances: np.ndarray, noise: np.ndarray) -> tuple[float, float]:
    """The log likelihood of a Gaussian field with these variances, at its best scale; and that scale."""
    scales = _SCALES * np.sum(pattern**2) / variances.sum()
    totals = scales[:, None] * variances + noise
    likelihoods = -0.5 * np.sum(pattern**2 / totals + np.log(totals), axis=1)
    return float(likelihoods.max()), float(scales[likelihoods.argmax()])


def _explained(pattern: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The power of the pattern that each of the `fields` (candidates, channels, dimensions) can explain."""
    gram, products = fields.mT @ fields, fields.mT @ pattern
    ridge = 1e-6 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(gram.shape[-1]) + 1e-300
    return np.asarray(np.sum(products * np.linalg.solve(gram + ridge, products[..., None])[..., 0], axis=1))


def _gain(explained: float, n_dimensions: int) -> float:
    """How much likelier white noise becomes with a field of so many dimensions, at its best scale."""
    explained = max(explained, n_dimensions)
    return float(0.5 * (explained - n_dimensions - n_dimensions * np.log(explained / n_dimensions)))


def _one_or_two(pattern: np.ndarray, fields: np.ndarray, n_distinct: int) -> float:
    """The gain of the best of the `fields` (candidates, channels, 1) or the best pair, less the price of choosing."""
    by_one = _explained(pattern, fields)
    by_two = _explained(pattern, np.concatenate([fields, np.broadcast_to(fields[by_one.argmax()], fields.shape)], -1))
    n_pairs = n_distinct * (n_distinct - 1) / 2
    return float(max(_gain(by_one.max(), 1) - np.log(n_distinct), _gain(by_two.max(), 2) - np.log(n_pairs)))


class FieldJudge:
    """Judges the patterns of one band, whose estimates have noise that is shaped like the EEG's `covariance`."""

    def __init__(self, head: Head, covariance: np.ndarray) -> None:
        self._head, self._covariance = head, covariance
        # What all electrodes share depends on the reference, so the models see only the differences between them.
        differences = linalg.null_space(np.ones((1, len(covariance))))
        variances, axes = np.linalg.eigh(differences.T @ covariance @ differences)
        self._variances, self._axes = np.maximum(variances, 1e-9 * variances[-1]), (differences @ axes).T
        self._dipoles, self._cortex = self._axes @ head.dipoles, self._axes @ head.cortex @ self._axes.T
        self._radial = self._dipoles @ radial(head.places)[..., None]

    def _is_common(self, pattern: np.ndarray, error: float) -> bool:
        ones, variances = np.ones(len(pattern)), self._variances
        floor = variances.mean() / 100 * np.eye(len(ones))
        if ones @ self._covariance @ ones / len(ones) < variances.mean() / 10:  # the reference is their average
            return False
        weighted = np.linalg.solve(self._covariance + floor, np.column_stack([pattern, ones]))
        share = (ones @ weighted[:, 0]) ** 2 / (pattern @ weighted[:, 0] * (ones @ weighted[:, 1]))
        return bool(share >= max(0.5, _LEAST_COMMON * (1 - error)))

    def __call__(self, pattern: np.ndarray, error: float) -> Field:
        """`pattern` has length one when it is whitened, and `error` is the share of that which is noise."""
        head, n = self._head, len(self._variances)
        seen, noise = self._axes @ pattern, error / len(pattern) * self._variances
        uneven, power = _spread_evidence(seen, np.ones(n), noise)
        # From here on the pattern is in units of its noise and of the models' misfit.
        spread = np.sqrt(noise + _MISFIT * power)
        white, axes, units = seen / spread, self._axes / spread[:, None], float(np.log(spread).sum())
        nothing = -0.5 * float(white @ white) - units
        variances, turn = np.linalg.eigh(self._cortex / np.outer(spread, spread))
        many_sources = _spread_evidence(turn.T @ white, np.maximum(variances, 0), np.ones(n))[0] - units
        by_dipole = _explained(white, self._dipoles / spread[:, None])
        by_electrode = _explained(white, axes.T[..., None])
        # A source on the crown of a gyrus is most like one electrode, so the two pay alike for being chosen.
        on_crowns = _one_or_two(white, self._radial / spread[:, None], len(pattern))
        few_sources = max(_gain(by_dipole.max(), 3) - np.log(_DISTINCT_DIPOLES), on_crowns)
        brain = max(many_sources, nothing + few_sources)
        others = {
            Origin.UNEVEN: uneven,
            Origin.ELECTRODE: nothing + _one_or_two(white, axes.T[..., None], len(pattern)),
            Origin.EYES: nothing + _gain(_explained(white, (axes @ head.eyes)[None])[0], 2),
            # A deep source makes nearly a slope too, so this one has to pay as the dipoles do.
            Origin.DISTANT: nothing
            + _gain(_explained(white, (axes @ head.slopes)[None])[0], 3)
            - np.log(_DISTINCT_DIPOLES),
        }
        rival = max(others, key=others.__getitem__)
        odds = brain - others[rival]
        origin = Origin.BRAIN if odds >= _FOR_THE_BRAIN else rival if odds <= _AGAINST else Origin.UNCLEAR
        # A source under the reference reaches all electrodes too, but leaves a field in their differences.
        if odds < 3 * _FOR_THE_BRAIN and self._is_common(pattern, error):
            origin = Origin.COMMON
        best, fit = by_dipole.argmax(), by_dipole.max() / max(white @ white, 1e-300)
        eye_fit = _explained(seen, (self._axes @ head.eyes)[None])[0] / max(seen @ seen, 1e-300)
        return Field(origin, float(odds), head.names[by_electrode.argmax()], head.places[best], float(fit), eye_fit)


def region_of(place: Sequence[float] | np.ndarray) -> str:
    """The part of the brain in which a source lies, by the angles at which it is seen from the head's centre."""
    right, front, up = np.asarray(place) - CENTRE
    sideways, forwards = np.degrees(np.arctan2(abs(right), np.hypot(front, up))), np.degrees(np.arctan2(front, up))
    if sideways > 68:
        return "temporal"
    if forwards > 40:
        return "frontal"
    if forwards > -35:
        return "motor"
    return "parietal" if forwards > -58 else "visual"
