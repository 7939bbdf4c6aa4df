"""The artefacts with which the verdict's rules were set."""

from dataclasses import replace

import numpy as np
from brain_sources import dipole_fields
from planting import CUE, WINDOW, Kind, Run, nothing, paced_phase, random_path, reaches


def blink(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A blink at a random time in each trial of one class."""
    t = np.arange(round(0.5 * run.sfreq)) / run.sfreq / traits.uniform(0.04, 0.08)
    course = run.course(1, t**2 * np.exp(2 - 2 * t), rng.uniform(0, WINDOW - 0.5, len(run.onsets)))
    return run.plus(run.field("Fpz", traits.uniform(0.04, 0.07)), 40 * strength * course)


def saccade(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A look to the left or right, and back."""
    reach, delays = traits.uniform(0.03, 0.055), rng.uniform(0.2, 0.4, len(run.onsets))
    course = run.course(1, run.plateau(1.2), delays) - run.course(0, run.plateau(1.2), delays)
    return run.plus(run.field("AF7", reach) - run.field("AF8", reach), 3 * strength * course)


def muscle(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """Motor units at the temples or the neck, each of which is a source of its own."""
    sites = [["T7"], ["T8"], ["T7", "T8"], ["FT7", "FT8", "T7", "T8"], ["P7", "O1", "O2", "P8"]][traits.integers(5)]
    band, reach = (traits.uniform(12, 22), 0.45 * run.sfreq), traits.uniform(0.015, 0.035)
    for site in sites:
        course = run.noise(band, rng, 2) * run.course(1, run.plateau(WINDOW))
        run = run.plus(run.field(site, reach, 0.02), 3 * strength * course)
    return run


def drift(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A rhythm that grows through the run. It tells the class only because that is tied to time."""
    run = sorted_in_time(run, [0.0, 0.15, 0.3][run.variant % 3], rng)
    site = traits.choice(["C3", "Cz", "C4", "Pz"])
    course = run.noise((8, 25), rng) * np.linspace(0, 1, run.x.shape[1])
    return run.plus(run.field(site, 0.035), 4 * strength * course)


def sorted_in_time(run: Run, looseness: float, rng: np.random.Generator) -> Run:
    """One class tends to come early and the other late."""
    order = np.argsort(np.linspace(0, 1, len(run.labels)) + looseness * rng.standard_normal(len(run.labels)))
    return replace(run, labels=np.sort(run.labels)[np.argsort(order)])


def leak(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A slow wave over the motor cortex that starts when the window has ended."""
    course = run.course(1, np.hanning(round(traits.uniform(0.6, 1.2) * run.sfreq)), WINDOW + 0.02)
    return run.plus(run.field("Cz", 0.04), -30 * strength * course)


def copied(source: Run, target: Run, share: float, rng: np.random.Generator) -> Run:
    """The target's first trials become the source's, with another gain, some noise, and cues that moved a little."""
    n = min(len(source.onsets), len(target.onsets))
    n = max(2, min(n, round(share * n)))
    stop = min(source.onsets[n - 1] + round((WINDOW + 1) * source.sfreq), source.x.shape[1], target.x.shape[1])
    x, onsets, labels = target.x.copy(), target.onsets.copy(), target.labels.copy()
    noise = rng.choice([0, 0.5, 1.5]) * rng.standard_normal((len(x), stop))
    x[:, :stop] = rng.uniform(0.9, 1.1) * source.x[:, :stop] + noise
    onsets[:n], labels[:n] = source.onsets[:n] + rng.choice([0, 3, 20]), source.labels[:n]
    return replace(target, x=x, onsets=onsets, labels=labels)


def copied_run(runs: list[Run], strength: float, rng: np.random.Generator) -> list[Run]:
    """The last run starts with a copy of the first."""
    return [*runs[:-1], copied(runs[0], runs[-1], strength / 2, rng)] if strength else runs


def crackle(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """One electrode, anywhere on the cap, loses contact in most trials of one class."""
    field = np.eye(len(run.names))[traits.integers(len(run.names))]
    tugged = replace(run, labels=run.labels * (rng.random(len(run.labels)) < traits.uniform(0.7, 1)))
    bursts = tugged.course(1, run.plateau(traits.uniform(1, 1.7)), rng.uniform(0.1, 0.4, len(run.onsets)))
    noise = run.noise((1, 8), rng, 2) + traits.uniform(0.5, 1) * run.noise((8, 45), rng, 2)
    return run.plus(field, 7 * strength * noise * bursts)


def stimulator(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A stimulator runs in one class, and each electrode picks up its line according to its impedance."""
    frequency = [16, 20, 25, 30][run.variant % 4]
    field = traits.lognormal(0, traits.uniform(0.3, 0.7), len(run.names))
    line = np.sin(2 * np.pi * (frequency * run.times + rng.random()))
    return run.plus(field, strength * line * run.course(1, run.plateau(WINDOW), traits.uniform(0, 0.5)))


def gain(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """All channels grow by the same factor in one class, as when an amplifier's supply is loaded."""
    return replace(run, x=run.x * (1 + 0.06 * strength * run.course(1, run.plateau(WINDOW + 0.4), -0.2)))


def hiss(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The whole cap is disturbed in one class, and each electrode gets noise of its own."""
    band = (traits.uniform(0.5, 4), traits.uniform(15, 45))
    noise = np.array([run.noise(band, rng, 2) for _ in run.names]) * traits.lognormal(0, 0.3, (len(run.names), 1))
    return replace(run, x=run.x + 1.2 * strength * noise * run.course(1, run.plateau(WINDOW), 0.1))


def pop(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A tug makes one or two electrodes jump and settle again."""
    field = np.isin(np.arange(len(run.names)), traits.integers(len(run.names), size=1 + run.variant % 2))
    settling = np.exp(-np.arange(round(2 * run.sfreq)) / run.sfreq / traits.uniform(0.3, 1))
    return run.plus(field * 1.0, 9 * strength * run.course(1, settling, rng.uniform(0.3, 0.5, len(run.onsets))))


def trigger(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The trigger line stays high from the cue on in one class, and reaches the electrodes near its cable most."""
    field = run.field(traits.choice(["C3", "Cz", "P4", "Pz"]), traits.uniform(0.04, 0.08), 0.3)
    return run.plus(field, 8 * strength * run.course(1, np.ones(round(traits.uniform(0.5, 1.5) * run.sfreq))))


def loose_reference(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The reference moves in one class, and all electrodes show it nearly alike."""
    course = run.course(1, np.hanning(round(1.2 * run.sfreq)), rng.uniform(0.2, 0.5, len(run.onsets)))
    return run.plus(traits.normal(1, 0.03, len(run.names)), 12 * strength * course * (1 + run.noise((2, 30), rng, 2)))


def sway(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """In walking, each electrode moves with the stride and its harmonics, with a gain and phase unlike the next."""
    pace = traits.uniform(0.75, 1.05) * (1 + traits.uniform(0.02, 0.05) * run.slow_noise((0.02, 0.3), rng))
    phase = 2 * np.pi * (rng.random() + np.cumsum(pace) / run.sfreq)
    vigour = strength * (1 + 0.2 * run.slow_noise((0.05, 0.5), rng))
    for harmonic, size in ((1, 0.4), (2, 0.7), (3, 0.15), (4, 0.25)):
        for wave in (np.sin, np.cos):
            run = run.plus(traits.standard_normal(len(run.names)), size * vigour * wave(harmonic * phase))
    return run.following(knee=30 + 20 * np.cos(phase) + 13 * np.sin(2 * phase + 1) + run.slow_noise((0.1, 2), rng))


def shared_drift(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """A force fades through each run, while each electrode's offset drifts at a rate unlike the next."""
    elapsed = run.times / run.times[-1]
    force = 100 - traits.uniform(20, 40) * elapsed + traits.uniform(3, 6) * run.slow_noise((0.05, 1), rng)
    return run.plus(traits.standard_normal(len(run.names)), 3 * strength * elapsed).following(force=force)


def gaze(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The eyes follow the hand, round a circle in half of the studies and along a random path in the others."""
    if run.variant % 2:
        across, up = (1.4 * wave(paced_phase(run)) + 0.07 * random_path(run, rng) for wave in (np.cos, np.sin))
    else:
        across, up = random_path(run, rng), random_path(run, rng)
    reach, lag = traits.uniform(0.035, 0.055), traits.uniform(-0.1, 0.05)
    sideways, upwards = run.field("AF8", reach) - run.field("AF7", reach), 1.5 * run.field("Fpz", reach + 0.01)
    for field, path in ((sideways, across), (upwards, up)):
        run = run.plus(field, 5 * strength * (run.delayed(path, lag) + 0.15 * run.slow_noise((0.1, 3), rng)))
    return run.following(across=across, up=up)


def beep(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The N1 and P2 to a beep, after which the hand always makes the same reach."""
    run = reaches(run, rng, rng.normal(1, 0.1, len(run.onsets)))
    t = np.arange(round(0.5 * run.sfreq)) / run.sfreq - traits.uniform(-0.01, 0.02)
    response = np.exp(-(((t - 0.19) / 0.06) ** 2)) - np.exp(-(((t - 0.1) / 0.035) ** 2))
    (field,) = dipole_fields(run, ["FCz"], traits, depths=(0.45, 0.6), most_tilt=20)
    return run.plus(field, 18 * strength * run.course(0, response, CUE))


def tracker(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The tracker's voltage reaches one electrode, or in half of the studies all of them, each by its impedance."""
    path, n = random_path(run, rng), len(run.names)
    field = traits.lognormal(0, 0.4, n) if run.variant % 2 else np.eye(n)[traits.integers(n)]
    return run.plus(field, 2 * strength * path).following(hand=path)


def effort(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """The muscles of the neck or the jaw tense with the force of the hand."""
    force = random_path(run, rng)
    for site in [["O1", "O2"], ["T7", "T8"], ["P7", "O1"]][traits.integers(3)]:
        course = run.noise((traits.uniform(10, 20), 0.45 * run.sfreq), rng, 2) * (1 + 0.8 * np.tanh(force))
        run = run.plus(run.field(site, traits.uniform(0.02, 0.04), 0.02), 5 * strength * course)
    return run.following(force=force)


# No two subjects share the faults of their electrodes, so a decoder from other subjects has nothing to use.
_WITHIN = ("ws",)
_ACROSS_RUNS = ("kfold", "by_run")
CLASSES = [
    Kind("blink", blink, ("power",), beside_motor=0.3),
    Kind("saccade", saccade, ("level",)),
    Kind("muscle", muscle, ("power",), beside_motor=0.3),
    Kind("drift", drift, ("power",), splits=_ACROSS_RUNS, beside_motor=0.3),
    # A leak reaches only the end of a window, and would be lost in a long one.
    Kind("leak", leak, ("level",), preprocess=("broadband",), tmin=WINDOW - 1),
    Kind("copy", nothing, ("power",), splits=_ACROSS_RUNS, strategies=_WITHIN, across_runs=copied_run),
    Kind("crackle", crackle, ("power",), strategies=_WITHIN),
    Kind("stimulator", stimulator, ("power",), strategies=_WITHIN),
    Kind("gain", gain, ("power",)),
    Kind("hiss", hiss, ("power",)),
    Kind("pop", pop, ("level",), strategies=_WITHIN),
    Kind("trigger", trigger, ("level",)),
    Kind("loose reference", loose_reference, ("power", "level"), references=("ears",)),
]
CONTINUOUS = [
    Kind("sway", sway, ("level",), strategies=_WITHIN),
    Kind("shared drift", shared_drift, ("level",), preprocess=("scaled",), splits=_ACROSS_RUNS, strategies=_WITHIN),
    Kind("gaze", gaze, ("level",)),
    Kind("beep", beep, ("level",)),
    Kind("tracker", tracker, ("level",), strategies=_WITHIN),
    Kind("effort", effort, ("power",)),
]
