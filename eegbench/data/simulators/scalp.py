"""A simulated person's head: planted sources and a 1/f background, seen by electrodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from eegbench.data import head
from eegbench.data.channels import standard_channel
from eegbench.data.recording import Channel, Layout
from eegbench.data.simulators.signals import band_noise, pink_noise
from eegbench.data.source import Source
from eegbench.errors import UserError
from eegbench.memory import require_memory
from eegbench.settings import Names, Settings, derive_seed

N_BACKGROUND_SOURCES = 80
CAP_60 = (
    "Fp1 Fp2 AF7 AF3 AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 T7 C5 C3 C1 Cz C2 "
    "C4 C6 T8 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO3 POz PO4 PO8 O1 Oz O2 AFz"
)


class Planted(Settings):
    """One piece of a simulator's ground truth."""

    target: str  # the class or target that it carries
    electrode: str  # the source lies under this one
    band: tuple[float, float]
    interval: tuple[float, float] | None = None
    place: tuple[float, float, float] | None = None  # metres, head frame
    pattern: tuple[float, ...] = ()  # a value per channel


class Simulator(Source):
    """A data set that is made up from a seed."""

    simulated = True

    n_subjects: PositiveInt = 8
    seed: int = 0
    noise: NonNegativeFloat = 1.0

    def available_subjects(self) -> list[str]:
        return [str(number) for number in range(1, self.n_subjects + 1)]

    def truth(self, subject: str) -> list[Planted]:
        raise NotImplementedError

    def rng(self, *identity: object) -> np.random.Generator:
        """Subject 3 is the same person however many others are simulated."""
        return np.random.default_rng(derive_seed(self.seed, *identity))


def electrodes(names: Sequence[str]) -> tuple[Channel, ...]:
    """The 10-05 electrodes of these names, with their places."""
    channels = []
    for name in names:
        if (channel := standard_channel(name)) is None:
            raise UserError(f"dataset.channels: {name} is no electrode of the 10-05 system.")
        channels.append(channel)
    return tuple(channels)


@dataclass(frozen=True)
class Person:
    """One simulated subject's sources."""

    places: dict[str, np.ndarray]  # of the source under each named electrode
    patterns: dict[str, np.ndarray]  # its field, scaled to a peak of 1 on the scalp
    background: np.ndarray  # (channels, sources), scaled to unit variance on the mean channel


class ScalpSimulator(Simulator):
    """A simulator whose sources reach the electrodes through a spherical head."""

    cap: ClassVar[str] = CAP_60  # stands when `channels` is unset
    skull: ClassVar[float] = head.SKULL
    radius: ClassVar[float] = head.RADIUS

    channels: Names | None = None
    sfreq: float = 128.0

    def layout(self) -> Layout:
        if self.sfreq < 90:
            raise UserError(f"dataset.sfreq must be at least 90 Hz to hold the rhythms, not {self.sfreq:g}.")
        return Layout(
            channels=electrodes(self.channels or self.cap.split()), sfreq=self.sfreq, band=(0, self.sfreq / 2)
        )

    def near(self, *place: float, reach: float) -> np.ndarray:
        """The field of an eye or a muscle: it falls off with each electrode's distance from the place, in metres."""
        places = np.array([channel.position for channel in self.layout().channels])
        return np.asarray(np.exp(-np.linalg.norm(places - place, axis=1) / reach))

    def check_size(self, n_times: int, n_runs: int) -> None:
        rows = 4 * N_BACKGROUND_SOURCES + (n_runs + 6) * len(self.layout().channels)
        require_memory(4.0 * rows * n_times, f"A subject of {self.name}", "Simulate fewer or shorter trials.")

    def person(self, subject: str, sites: Sequence[str]) -> Person:
        """Sources lie under `sites`, moved by about 6 mm and tilted for each person."""
        rng = self.rng(subject, "head")
        above = electrodes([*sites, "Oz"])
        directions = head.radial(np.array([site.position for site in above]))
        scattered = rng.standard_normal((N_BACKGROUND_SOURCES, 3))
        scattered[:, 2] = np.abs(scattered[:, 2]) - 0.3
        places = head.on_cortex(np.vstack([directions + rng.normal(0, 0.06, directions.shape), scattered]))
        tilts = np.where(np.arange(len(places)) < len(above), 0.25, 1.0)[:, None]
        orientations = head.radial(places) + tilts * rng.standard_normal(places.shape)
        # The sites stand in as further electrodes, so that amplitudes do not depend on the cap.
        extra = [site.model_copy(update={"name": f"above {row}"}) for row, site in enumerate(above)]
        fields = np.einsum(
            "csk,sk->cs",
            head.lead_field([*self.layout().channels, *extra], places, self.skull, self.radius),
            orientations,
        )
        seen = fields[: -len(above)]
        background = seen[:, len(above) :]
        return Person(
            places={site.name: places[row] for row, site in enumerate(above)},
            patterns={site.name: seen[:, row] / np.abs(fields[:, row]).max() for row, site in enumerate(above)},
            background=background / np.sqrt((background**2).sum(axis=1).mean()),
        )

    def record(
        self, person: Person, sources: Mapping[str, np.ndarray], day: tuple[str, int], rng: np.random.Generator
    ) -> np.ndarray:
        """(channels, times) in µV: the sources, occipital alpha, background and sensor noise."""
        n_times = len(next(iter(sources.values())))
        n_channels = len(person.background)
        of_the_day = self.rng(*day, "day")
        strengths = of_the_day.lognormal(0, 0.2, N_BACKGROUND_SOURCES)
        gains = of_the_day.lognormal(0, 0.05, (n_channels, 1))
        background = pink_noise(rng, N_BACKGROUND_SOURCES, n_times, self.sfreq)
        signal = 12 * (person.background * strengths).astype(np.float32) @ background
        signal += 8 * np.outer(person.patterns["Oz"], band_noise(rng, 1, n_times, self.sfreq, (8.5, 11.5)))
        signal += 1.5 * rng.standard_normal((n_channels, n_times), dtype=np.float32)
        signal *= self.noise
        for site, course in sources.items():
            signal += np.outer(person.patterns[site], course)
        return np.asarray(gains * signal, np.float32)

    def planted(
        self,
        person: Person,
        target: str,
        site: str,
        band: tuple[float, float],
        interval: tuple[float, float] | None = None,
    ) -> Planted:
        place, pattern = tuple(person.places[site]), tuple(person.patterns[site])
        return Planted(target=target, electrode=site, band=band, interval=interval, place=place, pattern=pattern)
