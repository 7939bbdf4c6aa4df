"""`eegbench live`: the loop that feeds a session from LSL, until its time is up or the user ends it."""

import gc
import queue
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eegbench.decoder.standalone import StandaloneDecoder
from eegbench.errors import UserError
from eegbench.online import lsl
from eegbench.online.arrivals import Description, Marker, Samples
from eegbench.online.closing import DECODER_AT_START, close_session
from eegbench.online.decoding import Decoding, Mode, follows_cues
from eegbench.online.display import Display
from eegbench.online.matching import StreamKeys, bad_channels
from eegbench.online.session import Session
from eegbench.text import printable

_POLL = 0.1  # seconds
_SILENCE = 1.0  # seconds without a sample that the user is told of


class Streams(NamedTuple):
    """The names of the streams that a session reads and sends."""

    signal: str
    markers: str | None = None
    outlet: str = "eegbench"


def _mode(decoder: StandaloneDecoder, streams: Streams, stride: float | None, learn: bool, keep_going: bool) -> Mode:
    if stride is not None and not 0 < stride < np.inf:
        raise UserError(f"--stride must be above 0 seconds, not {stride}.")
    if learn and not streams.markers:
        raise UserError("--learn needs the cues. Name their stream with --markers.")
    if learn and not follows_cues(decoder):
        raise UserError("--learn needs trials that start at a cue, and this decoder has none.")
    names = [streams.signal, streams.markers, streams.outlet, f"{streams.outlet}-decisions"]
    if len(set(names)) < len(names) or "" in names:
        raise UserError("--stream, --markers and --outlet need a name each, and no two may be the same.")
    return Mode(bool(streams.markers) and follows_cues(decoder), stride, learn, keep_going)


def _rehearse(decoder: StandaloneDecoder, mode: Mode, keys: StreamKeys) -> None:
    """On noise, so that what is refused is refused now, and what is loaded on first use is loaded."""
    decoding, info = Decoding(decoder, mode, bad_channels(decoder, keys)), decoder.info
    seconds = max(info.shape.n_times / info.shape.sfreq, getattr(info.task, "tmax", 0.0) - info.task.tmin) + 1
    decoding.start(decoder.sfreq)
    if mode.cued:
        decoding.cue(-info.task.tmin, decoder.outputs[0])
    noise = np.random.default_rng(0).normal(0, 10, (len(decoder.channels), int(seconds * decoder.sfreq)))
    for chunk in np.array_split(noise, 8, axis=1):
        decoding.decode(chunk)
        decoding.decide()


def _new_folder(out: Path | None) -> Path:
    folder = out.expanduser() if out else Path("outputs", "live", datetime.now().strftime("%Y-%m-%d_%H-%M-%S"))
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UserError(f"--out: {folder} is there already, and a session never replaces anything. Name a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def _asked_to_end() -> Iterator[threading.Event]:
    """Ctrl-C, `kill` and a closed terminal end the session in good order. A second Ctrl-C ends it at once."""
    asked = threading.Event()

    def ask(number: int, _: object) -> None:
        if asked.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        asked.set()

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    # Under nohup a closed terminal is to be ignored.
    handled = [n for n in numbers if is_main and (n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN)]
    before = {number: signal.signal(number, ask) for number in handled}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class _Feed:
    """Hands what the listeners deliver to the session."""

    def __init__(self, session: Session, streams: Streams) -> None:
        self._session, self._arrivals = session, queue.SimpleQueue[lsl.Arrival]()
        markers = [lsl.MarkerListener(streams.markers, self._arrivals.put)] if streams.markers else []
        after = markers[0].is_open if markers else None
        self._listeners = [*markers, lsl.SignalListener(streams.signal, self._arrivals.put, after)]
        self._suits, self._heard = False, np.inf
        for listener in self._listeners:
            listener.start()

    def take_all(self, wait: float) -> None:
        """Waits that long for the first."""
        with suppress(queue.Empty):
            self._take(self._arrivals.get(timeout=wait))
            for _ in range(self._arrivals.qsize()):
                self._take(self._arrivals.get_nowait())
        if lsl.clock() - self._heard > _SILENCE:
            self._heard = np.inf
            self._session.note("silence", "No signal comes from the stream.")

    def _take(self, arrival: lsl.Arrival) -> None:
        session = self._session
        if isinstance(arrival, Samples):
            if self._suits:
                self._heard = arrival.arrived
                session.receive(arrival)
        elif isinstance(arrival, Marker):
            session.mark(arrival)
        elif isinstance(arrival, Description):
            self._connect(arrival)
        elif isinstance(arrival, lsl.News):
            session.note(*arrival)
        else:
            raise arrival

    def _connect(self, stream: Description) -> None:
        """A first stream that does not suit is the user's mistake. A later one must not end the session."""
        session, self._suits, self._heard = self._session, False, np.inf
        is_first = session.intake is None
        try:
            session.connect(stream)
        except UserError as error:
            if is_first:
                raise
            session.note("unsuited", f"{error} It is not read. Start the amplifier again as it was.")
            return
        self._suits, self._heard = True, lsl.clock()
        if is_first:
            session.note("stream", f"Reading {len(stream.labels)} channels of {printable(stream.name)}.")

    def stop(self) -> None:
        for listener in self._listeners:
            listener.stop()
        for listener in self._listeners:
            listener.join(timeout=2.0)


def _feed(session: Session, streams: Streams, seconds: float, asked_to_end: threading.Event) -> None:
    end, feed = lsl.clock() + seconds, _Feed(session, streams)
    try:
        while not asked_to_end.is_set() and lsl.clock() < end:
            feed.take_all(0.0 if session.has_work else _POLL)
            if session.has_work:
                session.work()
    finally:
        feed.stop()
    feed.take_all(0.0)
    session.finish()


def run_live(
    decoder: StandaloneDecoder,
    streams: Streams,
    keys: StreamKeys,
    stride: float | None = None,
    learn: bool = False,
    keep_going: bool = False,
    seconds: float | None = None,
    out: Path | None = None,
) -> None:
    """Decode the stream until `seconds` have passed or the user ends it, and leave the session in `out`."""
    if seconds is not None and not seconds > 0:
        raise UserError(f"--seconds must be above 0, not {seconds}.")
    mode = _mode(decoder, streams, stride, learn, keep_going)
    keys.check(decoder)
    lsl.library()
    with warnings.catch_warnings(), _asked_to_end() as asked_to_end:
        warnings.filterwarnings("ignore", "The stream's signal is")  # the session's own check says more
        _rehearse(decoder, mode, keys)
        folder = _new_folder(out)
        decoder.save(folder / DECODER_AT_START)
        gc.freeze()  # a collection that went through all of torch would hold up an output
        outlets, display = lsl.SessionOutlets(streams.outlet, decoder.outputs, decoder.info.task.continuous), Display()
        display.session = session = Session(decoder, mode, keys, folder, outlets, lsl.clock, display.say)
        display.say(f"Sending {streams.outlet} and {streams.outlet}-decisions. Recording to {folder}. Ctrl-C ends it.")
        if session.decoding.rule:
            display.say(session.decoding.rule)
        try:
            _feed(session, streams, seconds or np.inf, asked_to_end)
        finally:
            display.close()
            session.close()
            ending = close_session(session, streams.signal)
    if ending:
        raise ending
