"""From the experiment's markers to events of the recording and cues for the decoder."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from eegbench.data.tasks import ClassTask, Task
from eegbench.online.arrivals import Marker
from eegbench.online.timing import SampleClock
from eegbench.text import plain_spelling, printable

_LONGEST_WAIT = 0.5  # seconds of later stamps that make a marker's place surer
_SAME_MOMENT = 0.05  # seconds


class Placed(NamedTuple):
    """A marker on a sample of the recording."""

    sample: int
    name: str  # of its event in the recording
    label: str | None  # the class, if it is a cue
    is_inside: bool = True  # False if no sample was taken at its time


class MarkerNames:
    """A marker is a cue if it is one of the decoder's events, the name of a class, or listed in `classes`."""

    def __init__(self, task: Task, classes: Mapping[str, Sequence[str]]) -> None:
        self._task = task if isinstance(task, ClassTask) else None
        self._given = {plain_spelling(text): name for name, texts in classes.items() for text in texts}

    def of(self, text: str) -> tuple[str, str | None]:
        """The event's name, which `predict` takes for the same class, and that class."""
        text, task = printable(text).strip(), self._task
        if task is None:
            return f"Marker/{text}", None
        label = self._given.get(plain_spelling(text))
        if label is None and len(labels := task.labels_of(text)) == 1:
            is_whole = "/" in text and task.labels_of(f"Marker/{text}") != labels
            return text if is_whole else f"Marker/{text}", task.outputs[labels[0]]
        label = label or next((name for name in task.outputs if plain_spelling(name) == plain_spelling(text)), None)
        if label is None:
            return f"Marker/{text}", None
        event = dict(task.classes)[label][0]  # markers.csv keeps the text as it was sent
        return event if "/" in event else f"Marker/{event}", label

    def known(self) -> list[str]:
        """The markers that are cues."""
        events = [event for name, events in (self._task.classes if self._task else ()) for event in (name, *events)]
        return list(dict.fromkeys([*self._given, *events]))


class WaitingMarkers:
    """Markers wait until the signal has passed their time."""

    def __init__(self, task: Task, names: MarkerNames) -> None:
        self._names, self._waiting = names, list[Marker]()
        span = (task.tmax, task.tmax - task.tmin) if isinstance(task, ClassTask) else (0.0, 0.0)
        self._wait, self._near = min(_LONGEST_WAIT, max(0.0, span[0] / 4)), min(_SAME_MOMENT, span[1] / 10)
        self._last_cue = Placed(-(2**62), "", None)

    def add(self, marker: Marker) -> None:
        self._waiting.append(marker)

    def placed(self, clock: SampleClock, is_ending: bool = False) -> Iterator[Placed]:
        """Those that the clock has passed, in order. As in a file, of cues at one moment only the first counts.

        If they are of two classes, none does.
        """
        samples = [clock.sample_at(marker.stamp) for marker in self._waiting]
        reach = clock.stop - (0 if is_ending else round(self._wait * clock.sfreq))
        if not samples or min(samples) >= reach:
            return
        in_order, near = sorted(zip(samples, self._waiting, strict=True)), self._near * clock.sfreq
        named = [Placed(sample, *self._names.of(marker.text), sample >= clock.first) for sample, marker in in_order]
        self._waiting = [marker for sample, marker in in_order if sample >= reach]
        for marker in named[: len(named) - len(self._waiting)]:
            if marker.label is not None and marker.is_inside:
                labels = {other.label for other in named if abs(other.sample - marker.sample) <= near}
                is_repeat, self._last_cue = abs(marker.sample - self._last_cue.sample) <= near, marker
                marker = marker._replace(label=None) if is_repeat or len(labels - {None}) > 1 else marker
            yield marker
