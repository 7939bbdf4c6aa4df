"""Artefacts that played no part in setting the verdict's rules. Once a rule is changed to catch one, it is familiar."""

from dataclasses import replace

import numpy as np
from planting import (
    EYES,
    Kind,
    Run,
    at_random_times,
    contacts,
    during_effort,
    in_most_trials,
    outside_field,
    positions,
    random_path,
)

_THROAT, _SHOULDER = np.array([[0.0, 0.04, -0.13]]), np.array([[0.17, 0.0, -0.2]])  # metres, head frame
_BANK = 8  # channels that share a converter


def _neighbours(run: Run, traits: np.random.Generator, n: int) -> np.ndarray:
    """The rows of any one electrode and of those nearest to it."""
    places = positions(run.names)
    return np.argsort(np.linalg.norm(places - places[traits.integers(len(places))], axis=1))[:n]


def _muscle_at(run: Run, sites: tuple[str, ...], size: np.ndarray, rng: np.random.Generator) -> Run:
    for site in sites:
        run = run.plus(run.field(site, 0.03, 0.02), size * run.noise((20, 0.45 * run.sfreq), rng, 2))
    return run


def _pulses(run: Run, traits: np.random.Generator, rng: np.random.Generator) -> np.ndarray:
    """A stimulator's pulses after the amplifier's filter, 12 to 20 a second, at intervals that vary against fatigue."""
    intervals = rng.uniform(0.6, 1.4, round(25 * run.times[-1])) / traits.uniform(12, 20)
    starts = np.round(np.cumsum(intervals) * run.sfreq).astype(int)
    train = np.isin(np.arange(len(run.times)), starts)
    return np.convolve(train, [0.5, 1, -0.6, -0.6, -0.3], "same")


def swallow(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """People put off swallowing until a trial of rest. The throat makes a slow wave, and the jaw a short burst."""
    delays = rng.uniform(0.3, 0.7, len(run.onsets))
    course = in_most_trials(run, 0.8, rng).course(1, np.hanning(round(traits.uniform(0.8, 1.3) * run.sfreq)), delays)
    run = run.plus(outside_field(run, _THROAT, traits.standard_normal(3)), 20 * strength * course)
    return _muscle_at(run, ("T7", "T8"), 3 * strength * course**2, rng)


def clipping(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The movement drives two channels towards the amplifier's limit, which cuts off their peaks."""
    x, effort = run.x.copy(), during_effort(run, traits, rng)
    for row in traits.choice(len(x), 2, replace=False):
        limit = np.quantile(x[row], 0.9 / (1 + strength))
        x[row] -= effort * np.maximum(x[row] - limit, 0)
    return replace(run, x=x)


def bridge(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The cap is pressed, and gel joins three neighbouring electrodes for as long as that lasts."""
    x, rows = run.x.copy(), _neighbours(run, traits, 3)
    x[rows] += np.tanh(0.3 * strength) * during_effort(run, traits, rng) * (x[rows].mean(0) - x[rows])
    return replace(run, x=x)


def counting(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The subject counts along under their breath. Jaw and lips move with each syllable."""
    syllables = during_effort(run, traits, rng) * run.noise((3, 6), rng, 2)
    run = run.plus(
        outside_field(run, _THROAT + np.array([0, 0.03, 0.06]), np.array([0, 0.5, 1])), 4 * strength * syllables
    )
    return _muscle_at(run, ("FT7", "FT8"), 2 * strength * np.abs(syllables), rng)


def loosening(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """Dry electrodes lose pressure in the movement, and each loses its own share of the signal."""
    losses = np.tanh(0.08 * strength * contacts(run, traits, 0.8))
    return replace(run, x=run.x * (1 - np.outer(losses, during_effort(run, traits, rng))))


def muscle_stimulation(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A stimulator moves the arm in one class. Its pulses reach the head through the body."""
    field = outside_field(run, _SHOULDER, traits.standard_normal(3)) + 0.3 * contacts(run, traits, 0.5)
    return run.plus(field, 8 * strength * _pulses(run, traits, rng) * during_effort(run, traits, rng))


def raised_brows(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The brows go up with the effort, and the scalp slides under the front of the cap."""
    effort = during_effort(run, traits, rng)
    run = run.plus(run.field("AFz", 0.06, 0.02) * traits.normal(0.6, 0.7, len(run.names)), 8 * strength * effort)
    return _muscle_at(run, ("AF3", "AF4"), strength * effort, rng)


def radio(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A glove sends its data by radio while the hand moves. The leads pick up each burst as a small step."""
    bursts = at_random_times(run, 1 + 15 * during_effort(run, traits, rng), np.ones(round(0.025 * run.sfreq)), rng)
    return run.plus(contacts(run, traits, 0.9) - 1, 4 * strength * bursts)


def footfalls(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """Each step makes the cap ring, and more so in a faster walk."""
    speed, t = run.slow_noise((0.05, 0.3), rng), np.arange(round(0.4 * run.sfreq)) / run.sfreq
    ringing = np.exp(-t / 0.1) * np.sin(2 * np.pi * traits.uniform(10, 18) * t)
    steps = np.diff(np.floor(np.cumsum(1.9 + 0.15 * speed) / run.sfreq), prepend=0)
    course = np.convolve(steps * np.exp(0.5 * speed), ringing)[: len(speed)]
    field = run.field("Cz", 0.12, 0.2) * traits.normal(1, 0.6, len(run.names))
    return run.plus(field, 6 * strength * course).following(speed=speed)


def eyelids(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The lids narrow with the effort."""
    force = random_path(run, rng)
    lids = np.logaddexp(0, 2 * run.delayed(force, traits.uniform(0, 0.15))) + 0.5 * run.slow_noise((0.05, 2), rng)
    return run.plus(outside_field(run, EYES, np.array([0, 0.2, 1])), 8 * strength * lids).following(force=force)


def pulse(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """Two electrodes lie on an artery, which swells with the effort."""
    force, field = run.slow_noise((0.05, 0.3), rng), np.zeros(len(run.names))
    field[_neighbours(run, traits, 2)] = 1, traits.uniform(0.2, 0.8)
    beats = np.exp(2 * np.sin(2 * np.pi * np.cumsum(1.2 + 0.1 * force) / run.sfreq) - 2)
    return run.plus(field, 5 * strength * np.exp(0.5 * force) * beats).following(force=force)


def assistance(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A stimulator helps the grip, with a current that follows the force."""
    force = random_path(run, rng)
    field = outside_field(run, _SHOULDER, traits.standard_normal(3)) + 0.3 * contacts(run, traits, 0.5)
    return run.plus(field, 6 * strength * np.exp(0.5 * force) * _pulses(run, traits, rng)).following(force=force)


def induction(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A magnet in the handle moves past the leads. Each takes up a voltage by the loop that it forms with the ear's."""
    velocity = random_path(run, rng)
    loops = (positions(run.names) - positions(["A1"])) @ traits.standard_normal(3) * contacts(run, traits, 0.4)
    return run.plus(loops / np.abs(loops).max(), 2.5 * strength * velocity).following(velocity=velocity)


def supply(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A motor loads the amplifier's supply, and each bank of channels shifts by its own offset."""
    torque = random_path(run, rng)
    field = np.repeat(traits.standard_normal(_BANK), _BANK)[: len(run.names)] * contacts(run, traits, 0.1)
    return run.plus(field, 1.5 * strength * (torque + 0.2 * run.slow_noise((0.05, 2), rng))).following(torque=torque)


# No two subjects share the faults of their electrodes, so a decoder from other subjects has nothing to use.
_WITHIN = ("ws",)
CLASSES = [
    Kind("swallow", swallow, ("level",)),
    Kind("clipping", clipping, ("power",), strategies=_WITHIN),
    Kind("bridge", bridge, ("power",), strategies=_WITHIN),
    Kind("counting", counting, ("power",)),
    Kind("loosening", loosening, ("power",), strategies=_WITHIN),
    Kind("muscle stimulation", muscle_stimulation, ("power",), strategies=_WITHIN),
    Kind("raised brows", raised_brows, ("level",)),
    Kind("radio", radio, ("power",), strategies=_WITHIN),
]
CONTINUOUS = [
    Kind("footfalls", footfalls, ("power",), strategies=_WITHIN),
    Kind("eyelids", eyelids, ("level",)),
    Kind("pulse", pulse, ("level",), strategies=_WITHIN),
    Kind("assistance", assistance, ("power",), strategies=_WITHIN),
    Kind("induction", induction, ("level",), strategies=_WITHIN),
    Kind("supply", supply, ("level",), strategies=_WITHIN),
]
