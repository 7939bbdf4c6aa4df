"""Whether the decoder keeps up with the signal."""

_LATE, _CAUGHT_UP, _HOPELESS = 1.0, 0.5, 10.0  # seconds for which a sample has waited
_FULL_LOAD = 0.9
_MEMORY = 3.0  # seconds of signal


class Pace:
    """After a hiccup a decoder catches up by itself. One that is slower than the signal has to skip."""

    def __init__(self) -> None:
        self._spent, self._covered, self._is_skipping = 0.0, _MEMORY, False

    @property
    def load(self) -> float:
        """The seconds of work that a second of signal has lately taken."""
        return self._spent / self._covered

    def spent(self, seconds: float, covered: float) -> None:
        """That much work went into `covered` seconds of signal. A single stall of the computer counts little."""
        kept = max(0.0, 1 - covered / _MEMORY)
        self._spent, self._covered = kept * self._spent + min(seconds, _LATE), kept * self._covered + covered

    def is_behind(self, waited: float) -> bool:
        """Whether to skip the samples that have waited this long."""
        is_hopeless = waited > _HOPELESS or (waited > _LATE and self.load > _FULL_LOAD)
        self._is_skipping = is_hopeless or (self._is_skipping and waited > _CAUGHT_UP)
        if is_hopeless:
            self._spent = 0.0
        return self._is_skipping
