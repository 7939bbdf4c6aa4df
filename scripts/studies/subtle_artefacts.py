"""More artefacts that helped to set the verdict's rules. Most have a smooth field, or a rhythm's spectrum."""

import numpy as np
from planting import EYES, WINDOW, Kind, Run, at_random_times, in_most_trials, outside_field, positions, random_path
from scipy import signal

from eegbench.data.head import radial

_TONGUE = np.array([0.0, 0.06, -0.06])  # metres, head frame
_SWEATY = ("Fp1", "Fp2", "F7", "F8", "Fz")


def _connector_field(run: Run, traits: np.random.Generator) -> np.ndarray:
    """What leaks from an input beside the first or last channel: most into the next pins, and a little into all."""
    pins = np.arange(len(run.names))[:: traits.choice([-1, 1])]
    nearness = np.exp(-pins / traits.uniform(1, 5)) + traits.uniform(0, 0.2)
    return np.asarray(nearness * traits.lognormal(0, 0.25, len(pins)))


def _pressure_field(run: Run, traits: np.random.Generator) -> np.ndarray:
    """A cap that is pulled one way presses on one side and lifts on the other. Each electrode responds differently."""
    pull = traits.standard_normal(3) * [1, 1, 0.3]
    side = radial(positions(run.names)) @ pull / np.linalg.norm(pull)
    return np.asarray(side * traits.lognormal(0, 0.5, len(side)) + 0.25 * traits.standard_normal(len(side)))


def _skin_field(run: Run, traits: np.random.Generator) -> np.ndarray:
    """Sweat glands respond together, most on the forehead, and each electrode sees only those beneath it."""
    density = np.max([run.field(site, 0.04, 0.15) for site in _SWEATY], axis=0)
    return np.asarray(density * traits.lognormal(0, 0.6, len(density)))


def _skin_response(run: Run, traits: np.random.Generator) -> np.ndarray:
    """It starts a second or so after its cause, rises for a second and fades over several."""
    t = np.maximum(np.arange(round(8 * run.sfreq)) / run.sfreq - traits.uniform(0.9, 1.3), 0)
    response = np.exp(-t / 2) - np.exp(-t / 0.5)
    return np.asarray(response / response.max())


def tongue(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The tongue moves along with the effort. Its tip is negative, which gives a slow wave over the whole head."""
    field = outside_field(run, _TONGUE[None], traits.standard_normal(3) * [1, 0.5, 1])
    shape = np.hanning(round(traits.uniform(0.8, 1.6) * run.sfreq))
    course = in_most_trials(run, 0.85, rng).course(1, shape, rng.uniform(0.2, 0.5, len(run.onsets)))
    return run.plus(field, 20 * strength * course)


def head_turn(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The head jerks towards the hand that moves. The cap shifts, and the cables swing out."""
    t = np.arange(round(1.5 * run.sfreq)) / run.sfreq
    delays = traits.uniform(0.25, 0.5) + rng.normal(0, 0.05, len(run.onsets))
    shift = np.sin(np.pi * t / t[-1]) ** 2
    swing = np.exp(-t / traits.uniform(0.3, 0.6)) * np.sin(2 * np.pi * traits.uniform(1.5, 3.5) * t)
    cables = run.field("Oz", 0.09, 0.3) * traits.standard_normal(len(run.names))
    for field, shape in ((_pressure_field(run, traits), shift), (cables, swing)):
        run = run.plus(field, 2 * strength * (run.course(1, shape, delays) - run.course(0, shape, delays)))
    return run


def sweat(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The cue for the harder task brings a skin potential."""
    causes = in_most_trials(run, 0.8, rng).course(1, np.ones(1))
    course = signal.fftconvolve(causes, _skin_response(run, traits))[: len(causes)]
    return run.plus(_skin_field(run, traits), -15 * strength * course)


def ear_lead(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The shoulder brushes the lead of the reference electrode, so all channels show the same rustle."""
    delays = rng.uniform(0.2, 0.6, len(run.onsets))
    bursts = in_most_trials(run, 0.85, rng).course(1, run.plateau(traits.uniform(0.9, 1.5)), delays)
    rustle = run.noise((1, 6), rng, 1) + traits.uniform(0.3, 0.8) * run.noise((10, 50), rng, 1)
    return run.plus(traits.normal(1, 0.02, len(run.names)), 7 * strength * rustle * bursts)


def button(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The voltage of a response button, held down in one class, leaks into the amplifier's inputs."""
    held = np.ones(round(traits.uniform(0.3, 1.0) * run.sfreq))
    delays = traits.uniform(0.3, 0.5) * rng.lognormal(0, 0.2, len(run.onsets))
    return run.plus(_connector_field(run, traits), 8 * strength * run.course(1, held, delays))


def hum(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """Mains hum is always there, and grows while the hand holds a device."""
    mains = 60 if run.sfreq == 160 else 50  # as where PhysioNet and ds003810 were recorded
    phase = 2 * np.pi * np.cumsum(mains + 0.02 * run.slow_noise((0.01, 0.1), rng)) / run.sfreq + rng.uniform(0, 7)
    holding = run.course(1, run.plateau(WINDOW), rng.uniform(0.3, 0.6, len(run.onsets)))
    size = (1 + 0.1 * run.slow_noise((0.02, 0.5), rng)) * (1 + traits.uniform(0.7, 2) * holding)
    for wave, mean in ((np.sin, 0.7), (np.cos, 0.0)):  # impedances differ from the reference's in size and in phase
        run = run.plus(traits.normal(mean, 0.6, len(run.names)), 2 * strength * size * wave(phase))
    return run


def spike_potentials(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The eyes search in one class and fixate in the other. Each small saccade starts with a spike of their muscles."""
    t = np.arange(-4, 5) / run.sfreq
    spike = (1 - (t / 0.008) ** 2) * np.exp(-((t / 0.008) ** 2) / 2)
    rate = 0.6 + 3 * run.course(1, run.plateau(WINDOW), 0.2)
    field = 0.4 * run.field("Pz", 0.07, 0) - np.maximum(run.field("AF7", 0.035, 0), run.field("AF8", 0.035, 0))
    return run.plus(field, 20 * strength * at_random_times(run, rate, spike, rng))


def eyelid_flutter(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The lids tremble at 5 to 12 Hz while the subject concentrates."""
    pace = traits.uniform(6, 11)
    field = outside_field(run, EYES, np.array([0, 0.4, 1]) + 0.1 * traits.standard_normal(3))
    delays = rng.uniform(0.2, 0.6, len(run.onsets))
    bursts = in_most_trials(run, 0.85, rng).course(1, run.plateau(traits.uniform(1.2, 1.8)), delays)
    tremble = run.noise((pace - 1, pace + 1), rng, 2)
    return run.plus(field, 6 * strength * (tremble + 0.2 * (tremble**2 - 1)) * bursts)


def sensor_leak(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The voltage of the force sensor, on the same amplifier, leaks into the EEG's inputs."""
    force = random_path(run, rng)
    return run.plus(_connector_field(run, traits), 1.5 * strength * force).following(force=force)


def bracing(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The jaw or the neck tenses with the grip. Each patch of muscle is a source of its own."""
    force = random_path(run, rng)
    tone = np.exp(0.5 * (run.delayed(force, traits.uniform(-0.08, 0.05)) + 0.5 * run.slow_noise((0.05, 1), rng)))
    sites = [["FT7", "T7", "FC5", "FT8", "T8", "FC6"], ["TP7", "PO7", "O1", "O2", "PO8", "TP8"]][run.variant % 2]
    for site in sites:
        units = run.noise((traits.uniform(15, 25), 0.45 * run.sfreq), rng, 2)
        field = traits.lognormal(0, 0.4) * run.field(site, traits.uniform(0.02, 0.035), 0.02)
        run = run.plus(field, 2 * strength * tone * units)
    return run.following(force=force)


def leaning(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The head leans with the arm, and the weight of the cables pulls the cap."""
    hand = random_path(run, rng)
    lean = run.delayed(hand, traits.uniform(0, 0.2)) + 0.5 * run.slow_noise((0.05, 1), rng)
    return run.plus(_pressure_field(run, traits), 1.5 * strength * np.tanh(0.7 * lean)).following(hand=hand)


def robot(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The drive of a robot's motor radiates broadband noise that grows with its torque."""
    torque = random_path(run, rng)
    noise = run.noise((5, 0.47 * run.sfreq), rng, 1) * np.logaddexp(0, 1 + 1.5 * torque) / 1.5
    return run.plus(traits.normal(0.7, 0.6, len(run.names)), 2.5 * strength * noise).following(torque=torque)


def blinks_in_pauses(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """People put off blinking until the hand slows down."""
    speed = run.slow_noise((0.05, 0.4), rng)
    rate = traits.uniform(1.2, 1.8) / (1 + np.exp(4 * (speed + 0.6)))
    t = np.arange(round(0.5 * run.sfreq)) / run.sfreq / traits.uniform(0.04, 0.07)
    blinks = at_random_times(run, rate, t**2 * np.exp(2 - 2 * t), rng)
    return run.plus(outside_field(run, EYES, np.array([0, 0.4, 1])), 70 * strength * blinks).following(speed=speed)


def sweat_of_effort(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """Skin potentials follow a slowly changing force, a few seconds behind."""
    force = run.slow_noise((0.02, 0.08), rng)
    skin = signal.fftconvolve(force, _skin_response(run, traits))[: len(force)]
    course = skin / skin.std() + 0.5 * run.slow_noise((0.02, 0.3), rng)
    return run.plus(_skin_field(run, traits), -5 * strength * course).following(force=force)


# No two subjects share the faults of their electrodes, so a decoder from other subjects has nothing to use.
_WITHIN = ("ws",)
_WIDE = ("broadband", "rhythms", "smr")
CLASSES = [
    Kind("tongue", tongue, ("level",)),
    Kind("head turn", head_turn, ("level",), strategies=_WITHIN),
    Kind("sweat", sweat, ("level",), preprocess=("slow", "slow", "evoked")),
    Kind("ear lead", ear_lead, ("power",), references=("ears",)),
    Kind("button", button, ("level",)),
    Kind("hum", hum, ("power",), preprocess=("scaled",), models=("riemann_lr",), strategies=_WITHIN),
    Kind("spike potentials", spike_potentials, ("power",), preprocess=_WIDE),
    Kind("eyelid flutter", eyelid_flutter, ("power",), preprocess=_WIDE),
]
CONTINUOUS = [
    Kind("sensor leak", sensor_leak, ("level",)),
    Kind("bracing", bracing, ("power",), preprocess=_WIDE),
    Kind("leaning", leaning, ("level",), strategies=_WITHIN),
    Kind("robot", robot, ("power",), preprocess=_WIDE, strategies=_WITHIN),
    Kind("blinks in pauses", blinks_in_pauses, ("level",)),
    Kind("sweat of effort", sweat_of_effort, ("level",), preprocess=("scaled",)),
]
