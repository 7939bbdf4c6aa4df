"""Telling what a run is doing. A thread does it, so that a long step in this process is not silent either."""

import os
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta

SECONDS_BETWEEN_LINES = 6.0
_SECONDS_A_LOOK = 0.25


class _Forecast:
    """The time that jobs will take, from those of their own kind. They are taken to end in the order of `kinds`."""

    def __init__(self, kinds: Sequence[Hashable]) -> None:
        self._kinds, self._n_of_kind = kinds, Counter(kinds)
        self._n_ended, self._seconds = Counter[Hashable](), dict.fromkeys(kinds, 0.0)
        self._last_end = time.monotonic()

    def note(self, done: int) -> None:
        if ended := self._kinds[self._n_ended.total() : done]:
            now = time.monotonic()
            for kind in ended:
                self._seconds[kind] += (now - self._last_end) / len(ended)
            self._n_ended.update(ended)
            self._last_end = now

    def words(self) -> str:
        """A kind of which no job has ended is not guessed at: one that trains on all subjects takes far longer."""
        left = self._n_of_kind - self._n_ended
        known = [kind for kind in left if self._n_ended[kind]]
        if not known:
            return ""
        seconds = sum(left[kind] * self._seconds[kind] / self._n_ended[kind] for kind in known)
        span = timedelta(seconds=max(1, round(seconds - (time.monotonic() - self._last_end))))
        return f"{'about' if len(known) == len(left) else 'over'} {span} left"


@dataclass
class _Step:
    """What is being done, and for jobs how far it has come."""

    title: str
    total: int | None = None
    done: int = 0
    started: float = field(default_factory=time.monotonic)
    forecast: _Forecast | None = None
    remark: str = ""
    redraw: Callable[[], None] | None = None  # a terminal's bar

    def outlook(self) -> str:
        return self.remark or (self.forecast.words() if self.forecast else "")

    def line(self) -> str:
        seconds = time.monotonic() - self.started
        if self.total is None:
            return f"{self.title}, {seconds:.0f} s so far"
        return ", ".join(filter(None, [f"{self.title} {self.done}/{self.total} in {seconds:.0f} s", self.outlook()]))


class _Teller:
    """Tells of the innermost step whenever nothing has been told for a while."""

    def __init__(self) -> None:
        self.start_afresh()

    def start_afresh(self) -> None:
        self.lock, self.last_told, self.hides_jobs = threading.RLock(), time.monotonic(), False
        self.steps: list[_Step] = []
        self.has_watched = False

    def tell(self, step: _Step) -> None:
        with self.lock:
            if step.redraw:
                step.redraw()
            else:
                print(step.line(), file=sys.stderr, flush=True)
            self.last_told = time.monotonic()

    def _watch(self, ended: threading.Event) -> None:
        while not ended.wait(_SECONDS_A_LOOK):
            with self.lock, suppress(OSError, ValueError):  # the output may have been closed
                if self.steps and (self.steps[-1].redraw or time.monotonic() - self.last_told > SECONDS_BETWEEN_LINES):
                    self.tell(self.steps[-1])

    @contextmanager
    def during(self, step: _Step) -> Iterator[None]:
        ended = threading.Event()
        if not self.steps:
            if self.has_watched:  # the first step's silence began when the program started
                self.last_told = time.monotonic()
            self.has_watched = True
            threading.Thread(target=self._watch, args=(ended,), daemon=True).start()
        self.steps.append(step)
        try:
            yield
        finally:
            with self.lock:
                self.steps.pop()
                ended.set()


_teller = _Teller()
if hasattr(os, "register_at_fork"):  # a worker that is forked in the middle of a line would find the output locked
    os.register_at_fork(
        before=lambda: _teller.lock.acquire(),
        after_in_parent=lambda: _teller.lock.release(),
        after_in_child=_teller.start_afresh,
    )


@contextmanager
def doing(title: str, hides_jobs: bool = False) -> Iterator[None]:
    """Names the work of this block if it takes long. With `hides_jobs`, the jobs in it show no progress."""
    before, _teller.hides_jobs = _teller.hides_jobs, hides_jobs or _teller.hides_jobs
    try:
        with _teller.during(_Step(title)):
            yield
    finally:
        _teller.hides_jobs = before


def now_doing(title: str) -> None:
    """Goes on to the next part of the enclosing `doing`."""
    with _teller.lock:
        if _teller.steps:
            _teller.steps[-1] = _Step(title)


@contextmanager
def _bar(step: _Step) -> Iterator[None]:
    """On a terminal the step is a bar, and no lines."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, markup=False, highlight=False)
    if not console.is_terminal:
        yield
        return
    title = TextColumn("{task.fields[title]}", markup=False)
    columns = (title, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), "{task.description}")
    with Progress(*columns, console=console, auto_refresh=False) as bar:
        task = bar.add_task("", total=step.total, title=step.title)
        step.redraw = lambda: bar.update(task, completed=step.done, description=step.outlook(), refresh=True)
        yield


@contextmanager
def progress(title: str, total: int, kinds: Sequence[Hashable] = ()) -> Iterator[Callable[..., None]]:
    """Gives a function to call with the number done, and perhaps a remark in place of the time left.

    `kinds` has an entry for each job, in their order. Jobs of one kind take about as long as each other.
    """
    forecast = _Forecast(kinds or [None] * total)
    step = _Step(title, total, forecast=forecast)

    def show(done: int, remark: str = "") -> None:
        with _teller.lock:
            forecast.note(done)
            step.done, step.remark = done, remark

    if _teller.hides_jobs:
        yield show
        return
    with _bar(step), _teller.during(step):
        yield show
        _teller.tell(step)
