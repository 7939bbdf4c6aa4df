"""The terminal of a live session. A thread of its own writes to it, so that a stuck terminal holds nothing up."""

import threading
import time
from collections import deque
from contextlib import nullcontext, suppress

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.text import Text

from eegbench.errors import listing
from eegbench.online.health import FLAT, GOOD, HUMMING, MENDED, NOISY
from eegbench.online.session import Session
from eegbench.text import printable

_STYLES = {GOOD: "green", FLAT: "bold red", NOISY: "bold red", HUMMING: "yellow", MENDED: "dim"}
_REDRAW, _BETWEEN_LINES = 0.25, 2.0  # seconds, in a terminal and in a log
_BAR = 30
_MOST_OUTPUTS, _MOST_WAITING_NOTES = 12, 200


def _facts(session: Session) -> list[str]:
    tally, facts = session.tally, [f"{session.seconds:.0f} s"]
    if session.fault:
        facts.append(f"not decoding ({session.fault})")
    if session.mode.cued:
        facts.append(f"hits {tally.n_hits} of {tally.n_decisions}" if session.n_cues else "no cue yet")
    if tally.last_decision:
        facts.append(f"decided {printable(tally.last_decision)}")
    if delays := list(tally.delays):
        facts.append(f"delay {1e3 * np.median(delays):.0f} ms, at most {1e3 * max(delays):.0f}")
    return facts


def _outputs(session: Session) -> list[tuple[str, float]]:
    latest = session.tally.latest
    if latest is None or session.fault:
        return []
    return list(zip(map(printable, session.tally.names), latest.tolist(), strict=True))[:_MOST_OUTPUTS]


def status_line(session: Session) -> str:
    """All that the panel shows, as one line of a log."""
    states, facts = session.states, _facts(session)
    unwell = [f"{printable(name)} {state}" for name, state in states.items() if state != GOOD]
    outputs = [f"{name} {value:.2f}" for name, value in _outputs(session)]
    electrodes = [f"{len(states) - len(unwell)} of {len(states)} electrodes good"] if states else []
    return "; ".join([facts[0], *outputs, *facts[1:], *electrodes, *([listing(unwell, 8)] if unwell else [])])


def panel(session: Session) -> Text:
    """The latest outputs, the hits, the delay, and each electrode's state."""
    lines, outputs = Text(), _outputs(session)
    lines.append(" | ".join(_facts(session)) + "\n", "bold red" if session.fault else "bold")
    width = max((len(name) for name, _ in outputs), default=0)
    for name, value in outputs:
        if session.decoder.info.task.continuous:
            lines.append(f"{name:{width}} {value:10.4g}\n")
        else:
            lines.append(f"{name:{width}} {value:.2f} ").append("#" * round(_BAR * np.nan_to_num(value)) + "\n", "cyan")
    for name, state in session.states.items():
        lines.append(printable(name) + ("" if state == GOOD else f"({state})"), _STYLES[state]).append(" ")
    return lines


class Display:
    """Notes scroll by. Under them a terminal has a panel that is redrawn, and a log gets a line now and then."""

    def __init__(self) -> None:
        self.session: Session | None = None
        self._console = Console(markup=False, highlight=False, emoji=False)
        self._notes: deque[str] = deque(maxlen=_MOST_WAITING_NOTES)
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)
        self._thread.start()

    def say(self, text: str) -> None:
        self._notes.append(printable(text))

    def close(self) -> None:
        self._is_over.set()
        self._thread.join(timeout=2.0)

    def _show(self) -> None:
        console, last_line, is_over = self._console, time.monotonic(), False
        console.on_broken_pipe = self._is_over.set  # type: ignore[method-assign]  # rich would end the process
        redrawn = Live(console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
        with suppress(OSError), redrawn if console.is_terminal else nullcontext():
            while not is_over:
                is_over, session = self._is_over.wait(_REDRAW), self.session
                while self._notes:
                    console.print(self._notes.popleft(), soft_wrap=True)
                if session is None or not session.seconds:
                    continue
                if console.is_terminal:
                    redrawn.update(panel(session), refresh=True)
                elif time.monotonic() - last_line > _BETWEEN_LINES:
                    last_line = time.monotonic()
                    console.print(status_line(session), soft_wrap=True)
