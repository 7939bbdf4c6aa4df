"""The decoder's streams on one unbroken stretch of the session's signal after another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eegbench.data.tasks import ClassTask
from eegbench.decoder.deciding import DecidingStream, Decision, WindowsAndTrials, no_outputs, trial_samples
from eegbench.decoder.rate_matching import RateMatcher
from eegbench.decoder.recordings import repair_of
from eegbench.decoder.standalone import StandaloneDecoder
from eegbench.decoder.streaming import CuedStream, Outputs, Stream
from eegbench.errors import UserError, listing


class Mode(NamedTuple):
    """What a session decodes."""

    cued: bool = False
    stride: float | None = None
    learns: bool = False
    keeps_going: bool = False  # also where the signal fails a check

    @property
    def has_windows(self) -> bool:
        """As in `predict`: there is an output for each trial where there are cues and no stride."""
        return self.stride is not None or not self.cued


class Trial(NamedTuple):
    """A cued trial that has ended. Times count from the stretch's first sample."""

    cue: float
    onset: float  # as `predict` gives it, by the trial's first sample
    label: str
    end: float
    probabilities: np.ndarray


def follows_cues(decoder: StandaloneDecoder) -> bool:
    """Whether its trials start at a cue, and not at a movement that only the signal shows."""
    info = decoder.info
    return isinstance(info.task, ClassTask) and not info.reading.get("onset") and info.reading.get("rest") is None


class Decoding:
    """`decode` and then `decide` take each chunk, so that the outputs can go out before the rule has its turn."""

    def __init__(self, decoder: StandaloneDecoder, mode: Mode, bads: Sequence[str] = ()) -> None:
        self._decoder, self._mode = decoder, mode
        if mode.learns and not decoder.learning:
            raise UserError("--learn: this decoder learns no labels. Train it with strategy.adapt=supervised.")
        windows = Stream(decoder, stride=mode.stride) if mode.has_windows else None
        trials = CuedStream(decoder) if mode.cued else None
        self._outputs = WindowsAndTrials(decoder.info, windows, trials, teaches_windows=mode.learns)
        self._decider = None if decoder.info.task.continuous else DecidingStream(decoder, cued=mode.cued)
        repair = repair_of(decoder, bads)
        if bads and repair is None:
            raise UserError(
                f"bad_channels: {listing(bads)} cannot be mended for this decoder. That takes five electrodes with "
                "a place, of which half are sound, and a channel that the decoder reads."
            )
        self._mending = repair.map(decoder.info.recorded).matrix.astype(np.float32) if repair else None
        self._labels: dict[float, str] = {}  # of the cues whose trials have not ended
        self._rate, self._undecided = RateMatcher(1, 1), np.empty((0, 0))

    @property
    def rule(self) -> str:
        """How it decides, in a sentence; empty for continuous targets."""
        return self._decider.described() if self._decider else ""

    @property
    def stride(self) -> float | None:
        """Seconds between the windows, if there are any."""
        return self._outputs.windows.stride if self._outputs.windows else None

    def start(self, sfreq: float) -> None:
        """A new stretch at this rate. What the decoder has adapted to is kept."""
        self._rate, self._labels = RateMatcher(sfreq, self._decoder.sfreq), {}
        self._outputs.restart()
        if self._decider:
            self._decider.restart()

    @property
    def n_open_trials(self) -> int:
        return len(self._labels)

    def cue(self, onset: float, label: str) -> bool:
        """False if the trial starts before the signal that is at hand."""
        assert self._decider is not None
        taught = label if self._mode.learns else None
        try:
            self._outputs.cue(onset, taught)
        except UserError:
            return False
        self._decider.cue(onset, taught)
        self._labels[onset] = label
        return True

    def label_of(self, decision: Decision, ended: Sequence[Trial]) -> str | None:
        """The class that was cued for this decision's trial, which may be among those that have just ended."""
        labels = self._labels | {trial.cue: trial.label for trial in ended}
        return None if decision.cue is None else labels[decision.cue]

    def decode(self, chunk: np.ndarray | None) -> tuple[Outputs, list[Trial]]:
        """`chunk` has the decoder's channels in µV. None ends the stretch."""
        info, chunk = self._decoder.info, self._rate.finish() if chunk is None else self._rate.push(chunk)
        if chunk is None:
            self._undecided = np.empty((0, 0))
            return no_outputs(info), []
        self._undecided = chunk = chunk if self._mending is None else self._mending @ chunk
        windows, ended = self._outputs.push(chunk)
        trials = []
        for end, probabilities in zip(*ended, strict=True):
            cue = {trial_samples(info, cue)[1]: cue for cue in self._labels}[round(end * info.shape.sfreq) + 1]
            onset = trial_samples(info, cue)[0] / info.shape.sfreq - info.task.tmin
            trials.append(Trial(cue, onset, self._labels.pop(cue), float(end), probabilities))
        return windows, trials

    def decide(self) -> list[Decision]:
        """The decisions that the last chunk completes."""
        return self._decider.push(self._undecided) if self._decider and len(self._undecided) else []

    def as_it_stands(self) -> StandaloneDecoder:
        """With all that it has learned."""
        trials = self._outputs.trials
        return StandaloneDecoder(**vars(trials.adapted())) if trials and self._mode.learns else self._decoder
