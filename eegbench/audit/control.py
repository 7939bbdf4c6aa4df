"""What a control is: where it looks, and what it takes from there."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, signal

from eegbench.data.recording import Channel, Layout

SLOW_BAND = (0.0, 4.0)
_BIN, _MOST_BINS = 0.25, 16
_RHYTHMS = ((4, 13), (13, 30))


@dataclass(frozen=True)
class Control:
    """One thing other than the movement that might tell the labels, as planned for one subject."""

    name: str
    seen: tuple[str, ...] = ()  # channels, as the model gets them
    unseen: tuple[str, ...] = ()  # channels of the trials that the model does not get, such as EOG
    band: tuple[float, float] = SLOW_BAND  # what its plain linear reader takes from those channels
    skipped: str = ""  # why it cannot run
    site: tuple[str, ...] = ()  # the channels at which a source of this artefact peaks
    lowest: float = 0.0  # Hz; a source at the site counts as this artefact from here upwards
    holds_window: bool = False  # `precue`: the decoder's whole window lies before the cue
    stand_in: bool = False  # its site also lies over the cortex, so it can show the artefact but not rule it out
    senseless_for: str = ""  # the kind of input, such as EMG, where that is why it is skipped

    @property
    def is_input(self) -> bool:
        """Whether its signal lies in the decoder's window, and so can be taken out of it."""
        return self.name not in ("precue", "order")

    @property
    def has_plain_reader(self) -> bool:
        """Whether it names channels, or the trials' order, for a reader that takes them as they are."""
        return bool(self.seen or self.unseen) or not self.is_input

    @property
    def reads_slow_waves(self) -> bool:
        return self.band[1] <= SLOW_BAND[1]

    def features(self, x: np.ndarray, sfreq: float) -> np.ndarray:
        if not self.reads_slow_waves:
            return _log_power(x, sfreq, [self.band])
        means = _bin_means(x, sfreq)
        return means if self.is_input else np.hstack([means, _log_power(x, sfreq, list(_RHYTHMS))])


def _bin_means(x: np.ndarray, sfreq: float) -> np.ndarray:
    n_bins = int(np.clip(round(x.shape[-1] / sfreq / _BIN), 1, _MOST_BINS))
    return np.hstack([part.mean(-1) for part in np.array_split(x, n_bins, -1)])


def _log_power(x: np.ndarray, sfreq: float, bands: list[tuple[float, float]]) -> np.ndarray:
    taper = signal.windows.hann(x.shape[-1]).astype(np.float32)
    power, frequencies = (
        np.abs(fft.rfft((x - x.mean(-1, keepdims=True)) * taper)) ** 2,
        fft.rfftfreq(len(taper), 1 / sfreq),
    )
    return np.log(
        np.hstack([power[..., (frequencies >= low) & (frequencies < high)].sum(-1) for low, high in bands]) + 1e-30
    )


class Cap(NamedTuple):
    """One subject's electrodes, for a control to choose from."""

    trials: Layout
    model: Layout  # what the model sees of the trials
    eyes_cleaned: bool
    seconds: float = np.inf  # of a window
    no_cue: str = ""  # why there is no signal around the cue, if there is none
    side_channels: tuple[str, ...] = ()

    @property
    def scalp(self) -> list[Channel]:
        """A model on sources has no electrodes, so then the controls read those that the sources come from."""
        layout = self.model if self.model.rows_of_kind("eeg") else self.trials
        return [channel for channel in layout.channels if channel.kind == "eeg"]

    def control(self, name: str, electrodes: list[str], others: list[str], lack: str, **fields: Any) -> Control:
        """`others` are channels that no model gets, such as EOG. With no channel at all it is skipped, for `lack`."""
        seen, unseen = (electrodes, others) if self.model.rows_of_kind("eeg") else ([], electrodes + others)
        return Control(name, tuple(seen), tuple(unseen), skipped="" if electrodes or others else lack, **fields)


class Artefact(NamedTuple):
    """A source on the scalp that is not the brain, with the words that a verdict uses for it."""

    plan: Callable[[Cap], Control]
    check: str  # completes "Tested, with nothing found: ..."
    signal: str  # completes "The decoder leans on ..."
    advice: str
