"""Which events become trials, and an account of those that do not."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

from eegbench.data.breaks import is_bad, stretch_of
from eegbench.data.conditions import condition_of, within_conditions
from eegbench.data.recording import Event, Recording
from eegbench.data.tasks import ClassTask, ContinuousTask, Span, Task, is_named
from eegbench.data.trials import KEPT, Tally

Fates = Counter[tuple[int, str]]  # by label and fate
PAST_THE_END = "reach past the ends of their recording"
ACROSS_A_BREAK = "cross a break in time"
UNDER_A_BAD_SPAN = "lie under a BAD_ span"
OVER_THE_THRESHOLD = "pass the amplitude threshold"
OF_TWO_CLASSES = "have two classes at the same time"
A_REPEAT = "repeat an event and all but coincide with it"
TOO_SHORT = "are too short a stretch between breaks"
OF_NO_CONDITION = "are in none of the conditions"
_SAME_MOMENT = 0.05  # seconds
_SHORTEST_REMNANT = 2.0  # seconds, of a continuous trial


def _bad_stretches(recording: Recording, task: Task | None) -> list[tuple[int, int]]:
    """An event that the user has made a class is none."""
    bad = [
        event
        for event in recording.events
        if is_bad(event) and not (isinstance(task, ClassTask) and task.labels_of(event.name))
    ]
    return sorted(stretch_of(event, recording.layout.sfreq) for event in bad)


def _flaw(recording: Recording, span: Span, bad: Sequence[tuple[int, int]]) -> str | None:
    early, late = span.start < 0, span.stop > recording.signal.shape[1]
    if (early and recording.piece.after_break) or (late and recording.piece.before_break):
        return ACROSS_A_BREAK
    if early or late or span.stop <= span.start:
        return PAST_THE_END
    if any(start < span.stop and span.start < stop for start, stop in bad):
        return UNDER_A_BAD_SPAN
    if recording.rejected is not None and recording.rejected[span.start : span.stop].any():
        return OVER_THE_THRESHOLD
    return None


def clear_of_bad_spans(recording: Recording, span: Span) -> list[Span]:
    """The parts of a span that no bad span covers."""
    parts, start = [], span.start
    for first, last in [*_bad_stretches(recording, None), (span.stop, span.stop)]:
        stop = min(first, span.stop)
        if stop > start:
            parts.append(Span(start, stop))
        start = max(start, last)
    return parts


def _cued(recording: Recording, task: ClassTask) -> Iterator[tuple[Span, str]]:
    spans, bad = task.spans(recording), _bad_stretches(recording, task)
    near = recording.layout.sfreq * min(_SAME_MOMENT, (task.tmax - task.tmin) / 10)
    firsts = [n for n in range(len(spans)) if not n or spans[n].start - spans[n - 1].start > near]
    for first, stop in pairwise([*firsts, len(spans)]):
        together = spans[first:stop]
        if len({span.label for span in together}) > 1:
            yield from ((span, OF_TWO_CLASSES) for span in together)
        else:
            yield together[0], _flaw(recording, together[0], bad) or KEPT
            yield from ((span, A_REPEAT) for span in together[1:])


def _continuous(recording: Recording, task: ContinuousTask) -> Iterator[tuple[Span, str]]:
    """A long trial is not lost for a short bad span: what lies on each side of it stays."""
    for span in task.spans(recording):
        least = min(recording.layout.samples(_SHORTEST_REMNANT), (span.stop - span.start) / 2)
        if not task.trial_events and recording.piece.share < 1 and recording.duration < _SHORTEST_REMNANT:
            yield span, TOO_SHORT
        elif reason := _flaw(recording, span, ()):
            yield span, reason
        else:
            parts = clear_of_bad_spans(recording, span)
            if parts != [span]:
                yield span, UNDER_A_BAD_SPAN
            parts = [piece for part in parts for piece in within_conditions(recording, part)]
            yield from ((part, KEPT) for part in parts if part == span or part.stop - part.start >= least)


def choose_trials(recording: Recording, task: Task) -> tuple[list[Span], Fates]:
    """The spans that become trials, and a count of what became of every candidate."""
    if isinstance(task, ClassTask):
        judged = list(_cued(recording, task))
        lost = [(label, event.reason) for event in recording.lost for label in task.labels_of(event.name)]
    else:
        judged = list(_continuous(recording, task))
        lost = [(0, event.reason) for event in recording.lost if is_named(Event(0, event.name), task.trial_events)]
    if recording.conditions:
        judged = [(span, fate if condition_of(recording, span, task) else OF_NO_CONDITION) for span, fate in judged]
    return [span for span, fate in judged if fate == KEPT], Counter(
        [*((span.label, fate) for span, fate in judged), *lost]
    )


def account_of(fates: Fates, task: Task) -> tuple[Tally, ...]:
    """The counts of fates, under the names of their classes."""
    names = ["all"] if task.continuous else task.outputs
    return tuple(Tally(names[label], fate, n) for (label, fate), n in sorted(fates.items()))


def loss_notes(account: Sequence[Tally]) -> list[str]:
    """A sentence for each reason for which trials were dropped."""
    total, notes = sum(tally.n for tally in account), []
    for fate in dict.fromkeys(tally.fate for tally in account if tally.fate != KEPT):
        tallies = [tally for tally in account if tally.fate == fate]
        by_class = (
            "" if tallies[0].target == "all" else f" ({', '.join(f'{tally.target}: {tally.n}' for tally in tallies)})"
        )
        notes.append(f"dropped {sum(tally.n for tally in tallies)} of {total} trials that {fate}{by_class}.")
    return notes
