"""A class of rest, drawn from the time between self-paced movements."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt

from eegbench.data.breaks import is_bad
from eegbench.data.recording import Event, Recording
from eegbench.data.tasks import ClassTask, is_named
from eegbench.errors import UserError
from eegbench.settings import Names, Settings, derive_seed

_MOVEMENTS_A_BLOCK = 5
_SHORT_OF_ROOM = 0.8  # of the rest trials wanted, under which the user is told

Interval = tuple[float, float]  # seconds


class Rest(Settings):
    """Where rest trials may lie. They are events like any other, so that a class can name them."""

    name: str = "rest"
    before: NonNegativeFloat = 2.0  # seconds kept clear before a movement; its readiness potential starts by then
    after: NonNegativeFloat = 3.0  # and after its end, for the beta rebound
    per_movement: Annotated[float, Field(gt=0, le=100)] = 1.0
    avoid: Names | None = None  # events to keep clear of, beside the classes'; by default all
    seed: NonNegativeInt = 0

    def label_in(self, task: ClassTask) -> int:
        """The number of the class of rest."""
        if not (labels := task.labels_of(self.name)):
            raise UserError(
                f"dataset.rest draws events named {self.name}, and no class takes them. "
                f"Add one to dataset.classes, as in {{move:onset,rest:{self.name}}}."
            )
        return labels[0]

    def movements(self, recording: Recording, task: ClassTask) -> list[Event]:
        """The events of the other classes, in order."""
        rest = self.label_in(task)
        return sorted(event for event in recording.events if set(task.labels_of(event.name)) - {rest})

    def disturbances(self, recording: Recording, task: ClassTask) -> list[Event]:
        """Other events that rest keeps clear of. One that spans a movement marks a block, and counts as its start."""
        onsets = [event.onset for event in self.movements(recording, task)]
        return [
            event._replace(duration=0.0)
            if any(event.onset < onset < event.onset + event.duration for onset in onsets)
            else event
            for event in recording.events
            if not task.labels_of(event.name)
            and not is_bad(event)
            and (self.avoid is None or is_named(event, self.avoid))
        ]

    def drawn(self, recording: Recording, task: ClassTask) -> Recording:
        """An unbroken recording, with the events of its rest trials."""
        if any(is_named(event, [self.name]) for event in recording.events):
            raise UserError(
                f"{recording.origin} has events named {self.name} already. To use those, unset dataset.rest. "
                "To draw others, give them another name in dataset.rest.name and dataset.classes."
            )
        onsets = sorted({event.onset for event in self.movements(recording, task)})
        if not onsets:
            return recording
        # The draw follows from the onsets, so that train, the audit and predict all get the same trials.
        rng = np.random.default_rng(derive_seed(self.seed, np.round(onsets, 2).tolist()))
        slots = self._slots(recording, task, rng)
        by_pause = _near_the_movements(slots, np.array(onsets) + task.tmin)
        wanted = self._counts_by_pause(len(onsets), rng)
        counts = _within_room(wanted, [len(pause) for pause in by_pause])
        starts = [start for pause, n in zip(by_pause, counts, strict=True) for start in _spread(pause, n, rng)]
        events = [Event(start - task.tmin, self.name) for start in starts]
        recording = replace(recording, events=tuple(sorted([*recording.events, *events])))
        if len(starts) >= _SHORT_OF_ROOM * sum(wanted):
            return recording
        return recording.noting_loss(
            f"{recording.origin} has room for {len(starts)} rest trials between its {len(onsets)} movements. "
            "For more, lower dataset.rest.before or dataset.rest.after, shorten the window, or name the only other "
            "events to keep clear of in dataset.rest.avoid."
        )

    def _taken(self, recording: Recording, task: ClassTask) -> list[Interval]:
        """The stretches that are no rest. A movement may lie just outside the recording."""
        before, end = max(self.before, -task.tmin), recording.duration
        moved = [*self.movements(recording, task), *self.disturbances(recording, task)]
        return sorted(
            [
                (-np.inf, self.after),
                *((event.onset - before, event.onset + max(event.duration + self.after, task.tmax)) for event in moved),
                *((event.onset, event.onset + event.duration) for event in filter(is_bad, recording.events)),
                (end - max(before, 1 / recording.layout.sfreq), np.inf),
            ]
        )

    def _slots(self, recording: Recording, task: ClassTask, rng: np.random.Generator) -> np.ndarray:
        """The starts of windows that fill the free time, and share no sample."""
        length, free_from = task.tmax - task.tmin + 1 / recording.layout.sfreq, -np.inf
        slots: list[float] = []
        for start, stop in self._taken(recording, task):
            if np.isfinite(start) and start - free_from >= length:
                n_slots, spare = divmod(start - free_from, length)
                slots += (free_from + rng.uniform(0, spare) + length * np.arange(n_slots)).tolist()
            free_from = max(free_from, stop)
        return np.array(slots)

    def _counts_by_pause(self, n_movements: int, rng: np.random.Generator) -> list[int]:
        """The rest trials before each movement and after the last, as in an experiment of shuffled blocks.

        One in every pause would make the classes alternate, and a trial's number would then tell its class.
        """
        is_movement: list[bool] = []
        for first, stop in pairwise([*range(0, n_movements, _MOVEMENTS_A_BLOCK), n_movements]):
            n_rests = round(stop * self.per_movement) - round(first * self.per_movement)
            is_movement += (rng.permutation(stop - first + n_rests) >= n_rests).tolist()
        return list((np.diff([-1, *np.flatnonzero(is_movement), len(is_movement)]) - 1).tolist())


def _near_the_movements(slots: np.ndarray, movements: np.ndarray) -> list[np.ndarray]:
    """The slots of each pause, without those deep in a long one, where the subject may be doing something else."""
    if len(movements) > 1 and len(slots):
        distances = np.abs(slots[:, None] - movements).min(1)
        slots = slots[distances <= max(np.median(np.diff(movements)), 2 * distances.min())]
    return np.split(slots, np.searchsorted(slots, movements))


def _within_room(wanted: Sequence[int], room: Sequence[int]) -> list[int]:
    """What does not fit into its pause goes to the nearest with room, if that lies within a block's reach."""
    counts, pauses = np.minimum(wanted, room), np.arange(len(room))
    for pause in np.repeat(pauses, np.subtract(wanted, counts)):
        distances = np.where(counts < room, np.abs(pauses - pause), np.inf)
        if distances.min() <= _MOVEMENTS_A_BLOCK:
            counts[distances.argmin()] += 1
    return list(counts.tolist())


def _spread(slots: np.ndarray, n: int, rng: np.random.Generator) -> list[float]:
    """`n` of the slots, evenly apart: neighbours share their slow waves, and one may train while the other tests."""
    return list(slots[((rng.uniform() + np.arange(n)) * len(slots) / max(n, 1)).astype(int)].tolist())
