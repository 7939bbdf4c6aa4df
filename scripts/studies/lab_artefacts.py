"""Artefacts of the chair, the cables, the radio and the heart, which also helped to set the verdict's rules."""

from dataclasses import replace

import numpy as np
from planting import (
    WINDOW,
    Kind,
    Run,
    at_random_times,
    contacts,
    during_effort,
    in_most_trials,
    outside_field,
    random_path,
)
from scipy import signal

_HEART = np.array([[-0.03, 0.03, -0.3]])  # metres, head frame
_ARM = np.array([[0.2, 0.1, -0.1]])


def _headrest_field(run: Run, traits: np.random.Generator) -> np.ndarray:
    """The electrodes at the back are pressed against the chair."""
    return np.asarray(run.field("POz", 0.06, 0.02) * contacts(run, traits, 0.6))


def _heartbeats(run: Run, rate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A QRS complex and a T wave at each beat; `rate` is in beats a second."""
    beats = np.diff(np.floor(rng.random() + np.cumsum(rate) / run.sfreq), prepend=0) > 0
    t = np.arange(round(0.5 * run.sfreq)) / run.sfreq - 0.06
    shape = (1 - (t / 0.018) ** 2) * np.exp(-((t / 0.018) ** 2) / 2) + 0.25 * np.exp(-(((t - 0.25) / 0.05) ** 2))
    return np.asarray(signal.fftconvolve(beats, shape)[: len(rate)])


def _with_lost_packets(run: Run, share: np.ndarray, rng: np.random.Generator) -> Run:
    """Of the packets of eight samples, that share is lost. The receiver repeats the last sample that it got."""
    samples = np.arange(len(share))
    is_lost = np.repeat(rng.random(len(share) // 8 + 1), 8)[: len(share)] < share
    return replace(run, x=run.x[:, np.maximum.accumulate(np.where(is_lost, 0, samples))])


def heart(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The heart beats faster with the effort, and a held breath turns it so that more of its field reaches the head."""
    effort = during_effort(run, traits, rng)
    field = outside_field(run, _HEART, traits.standard_normal(3) + np.array([-1, 0, -1]))
    return run.plus(field, 15 * strength * (1 + 0.8 * effort) * _heartbeats(run, 1.1 + 0.5 * effort, rng))


def tremor(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """Tense arms tremble at 8 to 12 Hz, which shakes the electrodes on the headrest."""
    pace = traits.uniform(9, 11)
    shaking = run.noise((pace - 1.5, pace + 1.5), rng, 2) * during_effort(run, traits, rng)
    return run.plus(_headrest_field(run, traits), 4 * strength * shaking)


def lost_packets(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The raised arm shields a wireless amplifier from its receiver."""
    return _with_lost_packets(run, 0.8 * np.tanh(0.25 * strength) * during_effort(run, traits, rng), rng)


def ribbon(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The sleeve rubs one ribbon of cables. Its channels follow each other in the file, and often on the head."""
    width = max(3, len(run.names) // 4)
    pins = np.arange(len(run.names)) - traits.integers(len(run.names) - width + 1)
    field = ((pins >= 0) & (pins < width)) * contacts(run, traits, 0.4)
    return run.plus(field, 3 * strength * run.noise((2, 25), rng, 1) * during_effort(run, traits, rng))


def static(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A foot lifts off the floor, and the body's charge jumps and leaks away."""
    t = np.arange(round(2 * run.sfreq)) / run.sfreq
    shape = (1 - np.exp(-t / 0.04)) * np.exp(-t / traits.uniform(0.3, 0.8))
    course = in_most_trials(run, 0.9, rng).course(1, shape, rng.uniform(0.3, 0.6, len(run.onsets)))
    return run.plus(contacts(run, traits, 0.5) - traits.lognormal(0, 0.5), 8 * strength * course)


def gasp(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The subject breathes in before the effort, which rolls the head on its rest."""
    shape = np.hanning(round(traits.uniform(1.2, 2) * run.sfreq))
    course = in_most_trials(run, 0.9, rng).course(1, shape, rng.uniform(0.1, 0.4, len(run.onsets)))
    return run.plus(_headrest_field(run, traits), 8 * strength * (course + 0.3 * run.slow_noise((0.2, 0.35), rng)))


def ear_muscle(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The muscle behind the ear tenses on the side that the subject attends to, one motor unit at a time."""
    t = np.arange(-5, 6) / run.sfreq / traits.uniform(0.005, 0.009)
    for label, site in enumerate(("TP7", "TP8")):
        rate = 3 + 25 * run.course(label, run.plateau(WINDOW), 0.2)
        units = at_random_times(run, rate, t * np.exp(0.5 - t**2 / 2), rng)
        run = run.plus(run.field(site, 0.035, 0.03), 5 * strength * units)
    return run


def screen(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The cue of one class is a brighter picture, and the screen's charge reaches the electrodes that face it."""
    t = np.arange(round(WINDOW * run.sfreq)) / run.sfreq
    field = run.field("Fpz", 0.09, 0.1) * contacts(run, traits, 0.5)
    return run.plus(field, 8 * strength * run.course(1, np.exp(-t / traits.uniform(0.4, 1.5)), 0.05))


def charged_sleeve(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A charged sleeve moves with the hand, and induces a voltage in the leads on its side."""
    hand = random_path(run, rng)
    field = outside_field(run, _ARM, traits.standard_normal(3)) * contacts(run, traits, 0.4)
    return run.plus(field, 2 * strength * (hand + 0.3 * run.slow_noise((0.05, 2), rng))).following(hand=hand)


def breathing_along(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The breath falls in with the arm, and rolls the head on its rest."""
    hand = run.slow_noise((0.12, 0.45), rng)
    breath = run.delayed(hand, traits.uniform(0, 0.3)) + 0.6 * run.slow_noise((0.2, 0.35), rng)
    return run.plus(_headrest_field(run, traits), 2 * strength * breath).following(hand=hand)


def tremor_of_force(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A tremor grows with the force, and shakes the cables."""
    force, pace = random_path(run, rng), traits.uniform(9, 11)
    shaking = run.noise((pace - 1.5, pace + 1.5), rng, 2) * np.exp(0.5 * force)
    return run.plus(contacts(run, traits, 0.7), 2 * strength * shaking).following(force=force)


def whine(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """An orthosis has a stepper motor, whose pitch and loudness rise with its speed."""
    speed = random_path(run, rng)
    phase = 2 * np.pi * np.cumsum(traits.uniform(16, 22) + 3 * speed) / run.sfreq
    field = traits.normal(0.6, 0.6, len(run.names))
    return run.plus(field, 2 * strength * np.exp(0.4 * speed) * np.sin(phase)).following(speed=speed)


def heart_of_effort(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The heart beats faster and harder while the force is high."""
    force = run.slow_noise((0.03, 0.15), rng)
    field = outside_field(run, _HEART, traits.standard_normal(3) + np.array([-1, 0, -1]))
    beats = _heartbeats(run, 1.4 + 0.3 * np.tanh(force), rng)
    return run.plus(field, 15 * strength * np.exp(0.3 * force) * beats).following(force=force)


def shielded_link(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The higher the arm, the more packets a wireless amplifier loses."""
    height = random_path(run, rng)
    share = 0.8 * np.tanh(0.4 * strength) / (1 + np.exp(-2 * height))
    return _with_lost_packets(run, share, rng).following(height=height)


# No two subjects share the faults of their electrodes, so a decoder from other subjects has nothing to use.
_WITHIN = ("ws",)
CLASSES = [
    Kind("heart", heart, ("power",), strategies=_WITHIN),
    Kind("tremor", tremor, ("power",), strategies=_WITHIN),
    Kind("lost packets", lost_packets, ("power",)),
    Kind("ribbon", ribbon, ("power",), strategies=_WITHIN),
    Kind("static", static, ("level",), strategies=_WITHIN),
    Kind("gasp", gasp, ("level",)),
    Kind("ear muscle", ear_muscle, ("power",)),
    Kind("screen", screen, ("level",)),
]
CONTINUOUS = [
    Kind("charged sleeve", charged_sleeve, ("level",), strategies=_WITHIN),
    Kind("breathing along", breathing_along, ("level",)),
    Kind("tremor of force", tremor_of_force, ("power",), strategies=_WITHIN),
    Kind("whine", whine, ("power",), strategies=_WITHIN),
    Kind("heart of effort", heart_of_effort, ("power",), strategies=_WITHIN),
    Kind("shielded link", shielded_link, ("power",)),
]
