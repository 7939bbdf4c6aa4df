"""A stream's time stamps as they come: where samples were lost, and when each was taken."""

from collections.abc import Iterator

import numpy as np

from eegbench.online.arrivals import SHORTEST_BREAK, Block, joined

_HISTORY = 30.0  # seconds of stamps that the clock rests on
_BEFORE, _SETTLING = 2.0, 0.5  # seconds of signal on either side of a jump by which it is judged
_SHORTEST_BREAK_IN_JITTER, _SURE_BREAK = 0.15, 1.0  # seconds
_RATE_ERROR = 1e-3  # how far an amplifier's rate usually lies from its nominal one
_SHARED_JITTER = 0.1  # seconds; samples that are stamped together err together


def _jitters(excess: np.ndarray, sfreq: float) -> bool:
    """Whether irregular steps are the rule. `excess` is each step less the nominal one."""
    return bool(np.count_nonzero(np.abs(excess) > 0.1 / sfreq) > max(2, 0.5 * len(excess) / sfreq))


class DropoutFinder:
    """A chunk that is stamped late is followed by early ones. After a dropout, all later samples stay late.

    So the samples after a jump wait until one of the two shows. Stamps that jitter as a rule must jump further.
    """

    def __init__(self, sfreq: float) -> None:
        self._sfreq, self._n_settling = sfreq, max(2, round(_SETTLING * sfreq))
        self._past = np.empty(0)  # the latest stamps that were passed on
        self._held: Block | None = None

    def push(self, block: Block) -> Iterator[Block]:
        """The samples whose place in time is now known. One that follows a dropout starts a block that says so."""
        if block.after_break:
            yield from self.finish()
            self._past = np.empty(0)
        self._held = joined([self._held, block]) if self._held else block
        yield from self._release(is_last=False)

    def finish(self) -> Iterator[Block]:
        """What is held back, judged as well as it can be without more signal."""
        return self._release(is_last=True)

    def _release(self, is_last: bool) -> Iterator[Block]:
        while held := self._held:
            n_past, stamps = len(self._past), np.concatenate([self._past, held.stamps])
            excess = np.diff(stamps, prepend=stamps[0] - 1 / self._sfreq) - 1 / self._sfreq
            jumps = np.flatnonzero(np.abs(excess[n_past:]) > self._least_jump(excess[:n_past]))
            n_sure = int(jumps[0]) if len(jumps) else held.size
            if not n_sure:
                is_break = self._is_break(excess, n_past, is_last)
                if is_break is None:
                    return
                if is_break:
                    held, self._past = held._replace(after_break=True), np.empty(0)
                n_sure = 1 if is_break or len(jumps) > 1 else held.size
            self._held = held.part(n_sure) if n_sure < held.size else None
            self._past = np.concatenate([self._past, held.stamps[:n_sure]])[-round(_BEFORE * self._sfreq) - 2 :]
            yield held.part(0, n_sure)

    def _least_jump(self, excess: np.ndarray) -> float:
        """What stands out from these steps."""
        if not _jitters(excess, self._sfreq):
            return max(SHORTEST_BREAK, 0.6 / self._sfreq)
        return max(_SHORTEST_BREAK_IN_JITTER, min(_SURE_BREAK, 3 * np.sort(np.abs(excess))[-3]))

    def _is_break(self, excess: np.ndarray, jump: int, is_last: bool) -> bool | None:
        """None while later samples may still tell."""
        least, delays = self._least_jump(np.delete(excess, jump)), np.cumsum(excess)
        before, after = delays[:jump][-2 * self._n_settling :].min(), delays[jump:]
        shift = after.min() - before
        if abs(excess[jump]) <= least or abs(shift) <= least or shift * excess[jump] < 0:
            return False
        if len(after) < self._n_settling:
            return True if is_last else None
        latest = after[-self._n_settling :]
        is_catching_up = shift > 0 and latest[0] - latest[-1] > _SETTLING / 2 and len(after) < _HISTORY * self._sfreq
        return None if is_catching_up and not is_last else True


class SampleClock:
    """When each sample of an unbroken stretch was taken. Stamps that jitter are replaced by a line through them."""

    def __init__(self, sfreq: float, first: int) -> None:
        self.sfreq, self.first, self.stop = sfreq, first, first
        self._stamps, self._steady = np.empty(0), np.empty(0)

    def add(self, stamps: np.ndarray) -> None:
        self._stamps = np.concatenate([self._stamps, stamps])[-round(_HISTORY * self.sfreq) - 2 :]
        self._steady, self.stop = np.empty(0), self.stop + len(stamps)

    def _steady_stamps(self) -> np.ndarray:
        if len(self._steady):
            return self._steady
        stamps = self._stamps
        if not _jitters(np.diff(stamps) - 1 / self.sfreq, self.sfreq):
            self._steady = np.maximum.accumulate(stamps)
            return self._steady
        nominal = (np.arange(len(stamps)) - (len(stamps) - 1) / 2) / self.sfreq
        ahead = stamps - stamps.mean() - nominal
        scatter = np.var(ahead - nominal * (nominal @ ahead) / (nominal @ nominal))
        # A few seconds of jitter say little of the rate, so at first the nominal one counts too.
        doubt = scatter * _SHARED_JITTER * self.sfreq / _RATE_ERROR**2
        self._steady = stamps.mean() + nominal * max(1e-3, 1 + (nominal @ ahead) / (nominal @ nominal + doubt))
        return self._steady

    @property
    def measured_rate(self) -> float:
        """Samples for each second of the stamps."""
        return float((len(self._stamps) - 1) / max(np.ptp(self._stamps), 1e-9))

    def stamps_of(self, samples: np.ndarray) -> np.ndarray:
        """The time of each of these samples, which may lie between two."""
        steady = self._steady_stamps()
        places = samples - (self.stop - len(steady))
        nearest = np.round(places).clip(0, len(steady) - 1).astype(int)
        return np.asarray(steady[nearest] + (places - nearest) / self.sfreq)

    def sample_at(self, stamp: float) -> int:
        """The nearest sample. For a time outside the stretch, it is before `first` or from `stop` on."""
        steady = self._steady_stamps()
        place = np.interp(stamp, steady, np.arange(len(steady)))
        place += (stamp - np.clip(stamp, steady[0], steady[-1])) * self.sfreq
        return round(place) + self.stop - len(steady)
