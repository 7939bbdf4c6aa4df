"""Lab Streaming Layer: threads that listen to a named stream, and outlets. Nothing is opened on import."""

import os
import socket
import threading
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from eegbench.data.readers.building import label_text
from eegbench.errors import UserError, first_line, listing
from eegbench.online.arrivals import Description, Marker, Samples
from eegbench.text import printable

_SEARCH = 2.0  # seconds that LSL takes to ask by multicast, and then each of its known peers
_POLL, _PATIENCE = 0.2, 5.0  # seconds
_SILENCE = 2.0  # seconds without a sample, after which another stream of the name may take over
_MOST_SAMPLES = 1024


@cache
def library() -> Any:
    """pylsl, which is an optional extra."""
    try:
        import pylsl
    except ImportError:
        raise UserError('This command needs pylsl. Install it in the checkout with: pip install ".[lsl]"') from None
    except (RuntimeError, OSError) as error:
        raise UserError(
            f"pylsl cannot load liblsl: {first_line(error)} Set PYLSL_LIB to that library's file."
        ) from None
    if (config := os.environ.get("LSLAPICFG")) and not Path(config).is_file():
        raise UserError(f"LSLAPICFG names {config}, which is no file. LSL would use its defaults in silence.")
    return pylsl


def clock() -> float:
    """LSL's clock on this computer."""
    return float(library().local_clock())


class News(NamedTuple):
    """What has become of a stream."""

    kind: str
    text: str


Arrival = Description | Samples | Marker | News | BaseException


def _description(info: Any) -> Description:
    channels, n_chans = ElementTree.fromstring(info.as_xml()).findall("desc/channels/channel"), info.channel_count()

    def of_channels(*fields: str) -> tuple[str, ...]:
        texts = [next(filter(None, map(channel.findtext, fields)), "").strip() for channel in channels]
        return tuple(texts) if len(texts) == n_chans else ("",) * n_chans

    return Description(info.name(), info.nominal_srate(), of_channels("label", "name"), of_channels("unit"))


class _Listener(threading.Thread):
    """Finds the stream of that name, hands on what it sends, and finds it again when it is gone."""

    _expects_samples = False

    def __init__(self, name: str, deliver: Callable[[Arrival], None]) -> None:
        super().__init__(daemon=True)
        self.stream, self._deliver, self._shown = name, deliver, printable(name)
        self.is_open, self._is_stopped = threading.Event(), threading.Event()
        self._host: str | None = None  # of the first stream that was found

    def stop(self) -> None:
        self._is_stopped.set()

    def run(self) -> None:
        lsl = library()
        try:
            while not self._is_stopped.is_set():
                self._resolver = lsl.ContinuousResolver()  # a new one, which does not remember the stream that is gone
                found = self._find()
                try:
                    while found:
                        found = self._listen(found)
                except (lsl.util.LostError, lsl.util.TimeoutError):
                    self.is_open.clear()
                    self._deliver(News("gone", f"The stream {self._shown} is gone. Waiting for it to come back."))
        except BaseException as error:  # the session ends in good order, and tells of it
            self._deliver(error)

    def _named(self) -> list[Any]:
        return [info for info in self._resolver.results() if info.name() == self.stream]

    def _from_its_host(self, streams: list[Any]) -> list[Any]:
        """Amplifiers of one make share a name, and the one next door must not take the place of this one."""
        return [info for info in streams if self._host in (None, info.hostname())]

    def _find(self) -> Any:
        """None if it is stopped first."""
        started = clock()
        told: set[str] | None = None
        while not (named := self._from_its_host(self._named())):
            if self._is_stopped.wait(_POLL / 4):
                return None
            names = {printable(info.name()) for info in self._resolver.results()}
            if clock() - started > _SEARCH and (told is None or names - told):
                self._deliver(
                    News("waiting", f"Waiting for the stream {self._shown}. Found: {listing(sorted(names))}.")
                )
                told = names | (told or set())
        if self._host is None and len(named) > 1:
            hosts = listing(printable(info.hostname()) for info in named)
            raise UserError(f"{len(named)} streams are named {self._shown}, on {hosts}. Close or rename the others.")
        self._host = named[0].hostname()
        return max(named, key=lambda info: info.created_at())

    def _listen(self, info: Any) -> Any:
        """Until it is stopped, or another stream of the name takes over from a silent one; it gives that one."""
        # LSL's own recovery would join a stream whose channels may have changed, and not tell.
        inlet = library().StreamInlet(info, recover=False)
        self._open(inlet, inlet.info(_PATIENCE))
        heard = opened = looked = clock()
        known = {info.uid()}
        while not self._is_stopped.is_set():
            heard = clock() if self._pull(inlet) else heard
            if clock() - looked < _SEARCH:
                continue
            looked, others = clock(), [other for other in self._named() if other.uid() != info.uid()]
            if self._expects_samples and looked - heard > _SILENCE and self._from_its_host(others):
                return self._from_its_host(others)[0]
            # The resolver remembers for some seconds a stream that this one has taken over from.
            if others and others[0].uid() not in known and looked - opened > _PATIENCE + _SEARCH:
                known.add(others[0].uid())
                text = f"There are two streams named {self._shown}. The one on {printable(info.hostname())} is read."
                self._deliver(News("two_streams", f"{text} Close or rename the other."))
        return None

    def _open(self, inlet: Any, info: Any) -> None:
        raise NotImplementedError

    def _pull(self, inlet: Any) -> bool:
        raise NotImplementedError


class SignalListener(_Listener):
    """Delivers a `Description`, and then `Samples` whose stamps are on this computer's clock."""

    _expects_samples = True

    def __init__(self, name: str, deliver: Callable[[Arrival], None], after: threading.Event | None = None) -> None:
        """A sender may start as soon as it is read, so it is opened a little later if need be, `after` the markers."""
        super().__init__(name, deliver)
        self._after = after

    def _open(self, inlet: Any, info: Any) -> None:
        if info.channel_format() == library().cf_string:
            raise UserError(
                f"The stream {self._shown} holds strings. Name it with --markers, and the EEG with --stream."
            )
        self._buffer = np.empty((_MOST_SAMPLES, info.channel_count()), np.dtype(inlet.value_type))
        inlet.time_correction(_PATIENCE)  # the first answer takes most of a second
        if self._after:
            self._after.wait(_SEARCH)
        inlet.open_stream(_PATIENCE)
        self._deliver(_description(info))

    def _pull(self, inlet: Any) -> bool:
        stamps = list(inlet.pull_chunk(_POLL, 1, self._buffer)[1])
        if not stamps:
            return False
        arrived, correction = clock(), inlet.time_correction(_PATIENCE)
        try:
            stamps += list(inlet.pull_chunk(0.0, _MOST_SAMPLES - 1, self._buffer[1:])[1])
        finally:
            corrected = np.where(np.isfinite(stamps), np.array(stamps) + correction, arrived)
            self._deliver(Samples(self._buffer[: len(stamps)].T.copy(), corrected, arrived))
        return True


class MarkerListener(_Listener):
    """Delivers `Marker`s. In a stream of numbers with a rate, each new value but 0 is one, as on a trigger channel."""

    def _open(self, inlet: Any, info: Any) -> None:
        self._is_sampled = info.nominal_srate() > 0 and info.channel_format() != library().cf_string
        self._expects_samples, self._last = self._is_sampled, "0"
        inlet.open_stream(_PATIENCE)
        self.is_open.set()
        inlet.time_correction(_PATIENCE)
        self._deliver(News("markers", f"Reading the markers of {self._shown}."))

    def _pull(self, inlet: Any) -> bool:
        try:
            values, stamp = inlet.pull_sample(_POLL)
        except UnicodeDecodeError:
            self._deliver(News("marker_encoding", "A marker is not UTF-8, and was left out."))
            return True
        if values is None:
            return False
        text = label_text(f"{values[0]:.7g}" if isinstance(values[0], float) else values[0])
        if text and not (self._is_sampled and text in (self._last, "0", "nan")):
            self._deliver(Marker(text, stamp + inlet.time_correction(_PATIENCE), clock()))
        self._last = text
        return True


class Outlet:
    """A stream of numbers with named channels, or without `channels` one of strings."""

    def __init__(
        self, name: str, kind: str, channels: Sequence[dict[str, str]] = (), sfreq: float = 0.0, seconds_kept: int = 360
    ) -> None:
        """Each of `channels` is that channel's description, such as its `label`."""
        lsl = library()
        # With the same source, a consumer finds its way to the next session by itself.
        source = f"eegbench {socket.gethostname()} {name}"
        info = lsl.StreamInfo(name, kind, len(channels) or 1, sfreq, "float32" if channels else "string", source)
        listed = info.desc().append_child("channels") if channels else None
        for channel in channels:
            entry = listed.append_child("channel")  # type: ignore[union-attr]
            for field, text in channel.items():
                entry.append_child_value(field, text)
        self._outlet = lsl.StreamOutlet(info, max_buffered=seconds_kept)

    def send(self, sample: Sequence[float | str], stamp: float) -> None:
        self._outlet.push_sample(sample, stamp)

    def send_chunk(self, values: np.ndarray, stamps: np.ndarray) -> None:
        """`values` is (channels, samples)."""
        self._outlet.push_chunk(
            np.ascontiguousarray(values.T, np.float32), stamps.tolist() if len(stamps) > 1 else stamps[0]
        )

    def wait_for_consumer(self, seconds: float) -> bool:
        return bool(self._outlet.wait_for_consumers(seconds))


class SessionOutlets:
    """The two streams of `eegbench live`. LSL drops the oldest samples for a consumer that does not read."""

    def __init__(self, name: str, outputs: Sequence[str], continuous: bool) -> None:
        self._outputs = Outlet(
            name, "Targets" if continuous else "Probabilities", [{"label": each} for each in outputs]
        )
        self._decisions = Outlet(f"{name}-decisions", "Markers")

    def send_output(self, values: np.ndarray, stamp: float) -> None:
        self._outputs.send(values.tolist(), stamp)

    def send_decision(self, label: str, stamp: float) -> None:
        self._decisions.send([label], stamp)
