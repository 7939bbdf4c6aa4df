"""Brain sources that know about the labels or the targets: dipoles in a layered sphere that differs by subject."""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from planting import WINDOW, Kind, Run, positions, random_path, reaches
from scipy.spatial.transform import Rotation

from eegbench.data.channels import as_position
from eegbench.data.head import CENTRE, SKULL, lead_field, on_cortex, radial
from eegbench.data.recording import Channel

# For each movement, the electrodes over its sources, and how strongly each source responds in class 0 and in class 1.
Responses = dict[str, tuple[float, float]]
MOVEMENTS: dict[str, Responses] = {
    "hand": {"C3": (0, 1)},
    "foot": {"Cz": (0, 1)},
    "left or right": {"C3": (0.25, 1), "C4": (1, 0.25)},
    "both hands": {"C3": (0, 1), "C4": (0, 1)},
}
LIMBS = {"hand": ["C3"], "foot": ["Cz"], "both sides": ["C3", "C4"]}


@lru_cache(maxsize=16)
def _scalp_gains(names: tuple[str, ...], places: tuple[tuple[float, ...], ...], person: int) -> np.ndarray:
    """(channels, sources, 3) against linked ears, with this person's skull, fit of the cap, and errors of gain."""
    rng = np.random.default_rng(person)
    skull = SKULL * 2 ** rng.uniform(-0.5, 2)  # 1/120 to 1/20 of the brain's conductivity
    slip = Rotation.from_rotvec(rng.normal(0, 3, 3), degrees=True)  # 5 mm about each axis
    on_head = CENTRE + slip.apply(positions([*names, "A1", "A2"]) - CENTRE) + rng.normal(0, 0.002, (len(names) + 2, 3))
    channels = [Channel(name=f"E{number}", position=as_position(place)) for number, place in enumerate(on_head)]
    gains = lead_field(channels, np.array(places), skull)
    return np.asarray((gains[:-2] - gains[-2:].mean(axis=0)) * rng.normal(1, 0.03, (len(names), 1, 1)))


def dipole_fields(
    run: Run,
    sites: Sequence[str],
    traits: np.random.Generator,
    depths: tuple[float, float] = (0.6, 0.82),
    most_tilt: float = 70,
) -> np.ndarray:
    """(sites, channels) with a peak of 1: a dipole about a centimetre from under each site, tilted from the radial."""
    directions = radial(positions(sites)) + traits.normal(0, 0.1, (len(sites), 3))
    places = np.array([on_cortex(direction, traits.uniform(*depths)) for direction in directions])
    tangents = np.cross(radial(places), traits.standard_normal(places.shape))
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    tilts = np.radians(traits.uniform(0, most_tilt, (len(sites), 1)))
    moments = np.cos(tilts) * radial(places) + np.sin(tilts) * tangents
    gains = _scalp_gains(tuple(run.names), tuple(map(tuple, places)), run.person)
    fields = np.einsum("csd,sd->sc", gains, moments)
    return np.asarray(fields / np.abs(fields).max(axis=1, keepdims=True))


def _idle_rhythm(run: Run, site: str, traits: np.random.Generator, rng: np.random.Generator) -> np.ndarray:
    """Mu and beta with an SD of 1. The foot area has more of beta."""
    mu, beta = traits.uniform(9, 12.5), traits.uniform(17, 26)
    beta_size = traits.uniform(0.7, 1.5) if site == "Cz" else traits.uniform(0.3, 0.8)
    rhythm = run.noise((mu - 1.5, mu + 1.5), rng) + beta_size * run.noise((beta - 3, beta + 3), rng)
    return np.asarray(rhythm / rhythm.std())


def motor(run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator) -> Run:
    """Mu and beta over each hand area, which weaken in one class."""
    mu, beta, reach = traits.uniform(9.5, 12), traits.uniform(18, 24), traits.uniform(0.025, 0.05)
    for label, site in enumerate(("C4", "C3")):
        rhythm = run.noise((mu - 1.5, mu + 1.5), rng) + 0.5 * run.noise((beta - 3, beta + 3), rng)
        course = rhythm * (1 - 0.7 * run.course(label, run.plateau(WINDOW + 0.4), -0.2))
        run = run.plus(run.field(site, reach, 0.1), 1.5 * strength * course)
    return run


def rhythm(
    responses: Responses, run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator
) -> Run:
    """Rhythms that lose 35 to 70% of their amplitude, from 0.2 to 0.5 s after the cue."""
    delays = traits.uniform(0.2, 0.5) + rng.normal(0, 0.05, len(run.onsets))
    loss, shape = traits.uniform(0.35, 0.7), run.plateau(traits.uniform(1.6, 2.4))
    for (site, by_class), field in zip(responses.items(), dipole_fields(run, list(responses), traits), strict=True):
        active = sum(size * run.course(label, shape, delays) for label, size in enumerate(by_class))
        run = run.plus(field, 4 * strength * _idle_rhythm(run, site, traits, rng) * (1 - loss * active))
    return run


def slow_potential(
    responses: Responses, run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator
) -> Run:
    """A negativity that starts 0.15 to 0.35 s after the cue, peaks at the movement, and rebounds."""
    delays = traits.uniform(0.15, 0.35) + rng.normal(0, 0.05, len(run.onsets))
    peak = traits.uniform(0.4, 1.0)
    t = np.arange(round(2 * run.sfreq)) / run.sfreq
    shape = np.interp(t, [0, 0.6 * peak, peak, peak + 0.4, peak + 0.9], [0, -0.4, -1, traits.uniform(0, 0.4), 0])
    shape = np.convolve(shape, np.hanning(15) / 7, "same")
    vigour = 1 + 0.25 * run.slow_noise((0.02, 0.2), rng)
    for by_class, field in zip(responses.values(), dipole_fields(run, list(responses), traits), strict=True):
        active = sum(size * run.course(label, shape, delays) for label, size in enumerate(by_class))
        run = run.plus(field, 8 * strength * vigour * active)
    return run


def _moving(run: Run, n_limbs: int, rng: np.random.Generator) -> Run:
    """Movements that the clock cannot foretell: random paths, or in some studies reaches of any size and direction."""
    if n_limbs == 1 and run.variant % 3 == 0:
        return reaches(run, rng, rng.normal(0, 2.5, len(run.onsets)))
    return run.following(**{f"limb{number}": random_path(run, rng) for number in range(n_limbs)})


def tracking_potential(
    sites: list[str], run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator
) -> Run:
    """A slow potential that leads each limb's movement by 50 to 150 ms."""
    run, lead = _moving(run, len(sites), rng), traits.uniform(0.05, 0.15)
    for target, field in zip(run.targets.values(), dipole_fields(run, sites, traits), strict=True):
        run = run.plus(field, 1.5 * strength * (run.delayed(target, -lead) + 0.4 * run.slow_noise((0.1, 3), rng)))
    return run


def tracking_rhythm(
    sites: list[str], run: Run, strength: float, traits: np.random.Generator, rng: np.random.Generator
) -> Run:
    """A rhythm whose amplitude falls 50 to 200 ms before each limb's target rises."""
    run, lead, depth = _moving(run, len(sites), rng), traits.uniform(0.05, 0.2), traits.uniform(0.4, 0.8)
    for site, target, field in zip(sites, run.targets.values(), dipole_fields(run, sites, traits), strict=True):
        amplitude = 1 - depth * np.tanh(run.delayed(target, -lead))
        run = run.plus(field, 3.5 * strength * amplitude * _idle_rhythm(run, site, traits, rng))
    return run


RHYTHMS = [
    *(Kind(f"rhythm, {name}", partial(rhythm, responses), ("power",)) for name, responses in MOVEMENTS.items()),
    Kind("motor", motor, ("power",)),
]
SLOW_POTENTIALS = [
    Kind(f"potential, {name}", partial(slow_potential, responses), ("level",)) for name, responses in MOVEMENTS.items()
]
CONTINUOUS = [
    *(Kind(f"tracking potential, {name}", partial(tracking_potential, LIMBS[name]), ("level",)) for name in LIMBS),
    *(Kind(f"tracking rhythm, {name}", partial(tracking_rhythm, LIMBS[name]), ("power",)) for name in LIMBS),
]
