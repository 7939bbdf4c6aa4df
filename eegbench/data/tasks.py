"""What is decoded, and which stretches of a recording become its trials."""

from collections.abc import Iterable
from typing import NamedTuple

from eegbench.data.recording import Event, Recording
from eegbench.errors import UserError, listing
from eegbench.settings import Settings
from eegbench.text import plain_spelling


class MissingEvents(UserError):
    """A subject lacks events that the task needs."""

    def __init__(self, finding: str, mend: str) -> None:
        super().__init__(finding, mend)  # both, so that it can come back from a worker
        self.finding, self.mend = finding, mend

    def __str__(self) -> str:
        return f"{self.finding} {self.mend}"


class Span(NamedTuple):
    """A trial's first and end sample, and the number of its class."""

    start: int
    stop: int
    label: int = 0


def is_named(event: Event, names: Iterable[str]) -> bool:
    """Case and spacing do not count. As in MNE, each part of a name such as `Stimulus/S  1` stands for the whole."""
    forms = {plain_spelling(event.name), *map(plain_spelling, event.name.split("/"))}
    return any(plain_spelling(name) in forms for name in names)


class ClassTask(Settings):
    """A class per trial. Classes are numbered in the order of the config, whatever a recording holds."""

    classes: tuple[tuple[str, tuple[str, ...]], ...]  # class name, its event names
    tmin: float
    tmax: float

    @property
    def continuous(self) -> bool:
        return False

    @property
    def outputs(self) -> list[str]:
        return [name for name, _ in self.classes]

    def labels_of(self, name: str) -> list[int]:
        """The classes of an event. Its whole name counts first, then its last part, then any part."""
        parts = [plain_spelling(part) for part in name.split("/")]
        for forms in ([plain_spelling(name)], parts[-1:], parts):
            labels = [
                label
                for label, (_, event_names) in enumerate(self.classes)
                if any(plain_spelling(event_name) in forms for event_name in event_names)
            ]
            if labels:
                return labels
        return []

    def spans(self, recording: Recording) -> list[Span]:
        layout = recording.layout
        length = max(1, layout.samples(self.tmax - self.tmin))
        spans = set()
        for event in recording.events:
            for label in self.labels_of(event.name):
                start = layout.samples(event.onset + self.tmin)
                spans.add(Span(start, start + length, label))
        return sorted(spans)

    def notes(self, recording: Recording) -> list[str]:
        names = [name for _, names in self.classes for name in names]
        longest = max((event.duration for event in recording.events if is_named(event, names)), default=0)
        notes = []
        if longest >= 1 and self.tmax > longest + 0.5:  # a shorter one is a trigger's pulse
            notes.append(f"Trials end at {self.tmax:g} s, and their events last only about {longest:.0f} s.")
        for name in names:
            spellings = {
                plain_spelling(event.name): event.name for event in recording.events if is_named(event, [name])
            }
            if len(spellings) > 1:
                notes.append(
                    f"The name {name} in dataset.classes takes in the events {listing(spellings.values(), 6)}."
                )
        return notes

    def check_events(self, found: set[str], subject: str) -> None:
        events = [Event(0, name) for name in found]
        for name, wanted in self.classes:
            if not any(is_named(event, wanted) for event in events):
                or_draw = " To draw rest from the time between movements, set dataset.rest={}."
                raise MissingEvents(
                    f"Subject {subject} has no event {' or '.join(wanted)} for class {name}. "
                    f"Events found: {listing(sorted(found))}.",
                    "Set dataset.classes to names among them." + (or_draw if "rest" in wanted else ""),
                )


class ContinuousTask(Settings):
    """Values at every sample. Trials are the named events with their durations, or equal blocks of time."""

    targets: tuple[str, ...]
    trial_events: tuple[str, ...] = ()
    n_blocks: int = 10

    @property
    def continuous(self) -> bool:
        return True

    @property
    def outputs(self) -> list[str]:
        return list(self.targets)

    @property
    def tmin(self) -> float:
        return 0.0

    def spans(self, recording: Recording) -> list[Span]:
        if not self.trial_events:
            n_blocks = max(1, round(self.n_blocks * recording.piece.share))
            edges = [recording.signal.shape[1] * block // n_blocks for block in range(n_blocks + 1)]
            return [Span(edges[block], edges[block + 1]) for block in range(n_blocks)]
        events = [event for event in sorted(recording.events) if is_named(event, self.trial_events)]
        ends = [*(event.onset for event in events[1:]), recording.duration]
        samples = recording.layout.samples
        return [
            Span(samples(event.onset), samples(event.onset + event.duration if event.duration else end))
            for event, end in zip(events, ends, strict=False)
        ]

    def check_events(self, found: set[str], subject: str) -> None:
        if self.trial_events and not any(is_named(Event(0, name), self.trial_events) for name in found):
            raise MissingEvents(
                f"Subject {subject} has no event {' or '.join(self.trial_events)}. "
                f"Events found: {listing(sorted(found))}.",
                "Set dataset.trial_events to names among them.",
            )


Task = ClassTask | ContinuousTask
