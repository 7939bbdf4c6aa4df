"""A progress bar with the time left; in a log file, a line now and then."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

_SECONDS_BETWEEN_LINES = 20


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call, often, with the number done."""
    console = Console(stderr=True, markup=False, highlight=False)
    columns = (TextColumn(title), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), "{task.description}")
    started = last_line = last_change = time.monotonic()
    last_done = 0
    # No thread of its own refreshes the bar: workers are forked meanwhile.
    with Progress(*columns, console=console, auto_refresh=False, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=total)

        def show(done: int) -> None:
            nonlocal last_line, last_change, last_done
            now = time.monotonic()
            if done != last_done:
                last_change, last_done = now, done
            left = ""
            if 0 < done < total:
                seconds = (last_change - started) * total / done - (now - started)
                left = f"about {timedelta(seconds=max(1, round(seconds)))} left"
            bar.update(task, completed=done, description=left, refresh=True)
            if not console.is_terminal and (done == total or now - last_line > _SECONDS_BETWEEN_LINES):
                console.print(f"{title} {done}/{total} in {now - started:.0f} s" + (f", {left}" if left else ""))
                last_line = now

        yield show
