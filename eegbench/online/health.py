"""Holding a live signal against what the decoder was trained on: its scale, each electrode, and the mains."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from eegbench.data.levels import MAINS, levels_of
from eegbench.data.profiles import usual_electrodes
from eegbench.decoder.comparing import size_difference
from eegbench.decoder.decoder import Decoder
from eegbench.decoder.recordings import needed_channels, stored_pipeline
from eegbench.errors import listing
from eegbench.preprocess.filters import IirFilter
from eegbench.preprocess.resampling import Resample

GOOD, FLAT, NOISY, HUMMING, MENDED = "good", "flat", "noisy", "mains", "mended"
_WINDOW, _HOP = 1.0, 0.25  # seconds
_N_LASTING, _N_RECOVERING = 13, 4  # hops for which a fault must hold, and be gone; a blink or a jerk is shorter
# Times the level in training. Beyond the first the terminal says so, and beyond the second nothing is decoded.
# scripts/studies/live_checks.py measures how far real recordings stay from them.
_OTHER_SCALE, _LOUD_ELECTRODE, _MORE_MAINS = (3.0, 8.0), (4.0, 8.0), 4.0
_SILENT_ELECTRODE = 1 / 30
_ANY_EEG = 7.0  # µV; stands in where a decoder has not kept its levels, with the leeway below
_LEEWAY = 4.0
_PAST_A_RESAMPLER = 0.05  # of a tone above the new rate's reach


class Finding(NamedTuple):
    """Something that is wrong with the signal."""

    kind: str
    text: str
    stops: bool  # whether the outputs would be rubbish


def _mains_gains(decoder: Decoder) -> np.ndarray:
    """The share of each mains frequency that passes the decoder's filters."""
    gains, layout = np.ones(len(MAINS)), decoder.info.recorded
    for step in [Resample(sfreq=layout.sfreq), *stored_pipeline(decoder)[0]]:
        if isinstance(step, IirFilter):
            gains *= np.abs(signal.sosfreqz(step.design(layout)[0], MAINS, fs=layout.sfreq)[1])
        if causal := step.stream(layout):
            layout = causal[1]
        if isinstance(step, Resample):
            gains = np.where(np.array(MAINS) > layout.sfreq / 2, np.minimum(gains, _PAST_A_RESAMPLER), gains)
    return gains


class SignalWatch:
    """Judges the latest seconds of the electrodes that the decoder needs."""

    def __init__(self, decoder: Decoder, sfreq: float, mended: Sequence[str] = ()) -> None:
        recorded, needed = decoder.info.recorded, set(needed_channels(decoder)) - set(mended)
        self._rows = [row for row in recorded.brain if recorded.names[row] in needed]
        self.names, self._sfreq = recorded.take(self._rows).names, sfreq
        self._length, self._hop = max(8, round(_WINDOW * sfreq)), max(1, round(_HOP * sfreq))
        usual = {name.casefold(): levels for name, *levels in usual_electrodes(decoder.info.trained_on)}
        known = np.array([usual.get(name.casefold(), (np.nan, np.nan)) for name in self.names]).reshape(-1, 2)
        of_others = np.median(list(usual.values()), 0) if usual else (_ANY_EEG, 0.0)
        self._usual, self._usual_mains = np.where(np.isnan(known), of_others, known).T
        self._is_used = self._usual > _SILENT_ELECTRODE * np.median(self._usual)  # a reference is flat in training too
        self._leeway = 1.0 if usual else _LEEWAY
        self._knows_scale = bool(usual) or bool(recorded.rows_of_kind("eeg", "ecog"))
        # A muscle or a neuron may be all but silent, and then very loud.
        self._is_steady = recorded.rows_of_kind("spikes", "emg") != recorded.brain
        self._mains_gains, self._mended = _mains_gains(decoder), tuple(mended)
        self._latest, self._n_unjudged = np.empty((len(self._rows), 0)), 0
        self._levels: deque[np.ndarray] = deque(maxlen=_N_LASTING)
        self._mains: deque[np.ndarray] = deque(maxlen=_N_LASTING)
        self._n_sound = _N_RECOVERING
        self.findings: list[Finding] = []
        self.states: dict[str, str] = {}  # empty until the first second has been judged
        self.fault: Finding | None = None  # why nothing may be decoded now
        self.has_decided = False  # at the start, it takes a while to tell a lasting fault from a passing one

    @property
    def n_needed(self) -> int:
        """The samples that a first judgement takes."""
        return self._length

    def scale_of(self, first_second: np.ndarray) -> float | None:
        """The level of the decoder's channels over that in training; None if they are flat, or it is unknown."""
        return self._scale(levels_of(first_second[self._rows].astype(float), self._sfreq)[0])

    def _scale(self, levels: np.ndarray) -> float | None:
        is_live = self._is_used & (levels > 0)
        return float(np.median(levels[is_live] / self._usual[is_live])) if self._knows_scale and is_live.any() else None

    def see(self, chunk: np.ndarray) -> None:
        """`chunk` has the decoder's channels in µV."""
        self._latest = np.hstack([self._latest, chunk[self._rows]])[:, -self._length :]
        self._n_unjudged += chunk.shape[1]
        if self._latest.shape[1] < self._length or self._n_unjudged < self._hop:
            return
        self._n_unjudged %= self._hop
        levels, mains = levels_of(self._latest, self._sfreq)
        self._levels.append(np.where(np.ptp(self._latest, axis=1) > 0, levels, 0))
        self._mains.append(mains)
        self._judge()
        stopping = next((finding for finding in self.findings if finding.stops), None)
        is_surely_flat = stopping is not None and stopping.kind == FLAT and self._is_steady
        self.has_decided |= not stopping or is_surely_flat or len(self._levels) == _N_LASTING
        if not self.has_decided:
            return
        self._n_sound = 0 if stopping else self._n_sound + 1
        self.fault = stopping or (self.fault if self._n_sound < _N_RECOVERING else None)

    def _judge(self) -> None:
        now, lasting, mains = self._levels[-1], np.min(self._levels, 0), np.min(self._mains, 0)
        self.states = dict.fromkeys(self.names, GOOD) | dict.fromkeys(self._mended, MENDED)
        if not self._is_steady:
            self.findings = self._scale_findings(lasting, np.max(self._levels, 0), _LEEWAY**2)
            self._find(FLAT, np.full(len(now), not np.any(self._levels)), "flat", True)
            return
        self.findings = self._scale_findings(lasting, np.max(self._levels, 0), self._leeway)
        ratios = np.where(self._is_used, now / np.maximum(self._usual, 1e-30), np.nan)
        # Among three electrodes or more, one is held against the others, whatever the scale of all.
        cap = float(np.nanmedian(ratios)) if self._is_used.sum() > 2 else 1.0
        expected = self._usual * cap
        is_flat = self._is_used & (now <= _SILENT_ELECTRODE * expected)
        self._find(FLAT, is_flat, "flat", True)
        floor = np.maximum(self._usual * max(cap, self._scale(lasting) or 1.0), 1e-30)
        passing = (self._mains_gains[:, None] * mains).max(0)
        is_new = self._is_used & (mains.max(0) > _MORE_MAINS * np.maximum(self._usual_mains, self._usual))
        line = f"mains hum at {MAINS[mains.sum(1).argmax()]:g} Hz, over {_MORE_MAINS:g} times what training had"
        drowned = is_new & (passing > _MORE_MAINS * np.maximum(floor, self._mains_gains.max() * self._usual_mains))
        self._find(HUMMING, drowned, f"{line}, and more than the decoder's filters hold back", True)
        for limit, stops in zip(_LOUD_ELECTRODE[::-1], (True, False), strict=True):
            is_loud = self._is_used & (lasting > limit * np.sqrt(self._leeway) * floor)
            self._find(NOISY, is_loud, f"noisy, at over {limit:g} times the usual level", stops)
        self._find(HUMMING, is_new, line, False)

    def _find(self, state: str, marked: np.ndarray, what: str, stops: bool) -> None:
        """An electrode has one state, so the graver findings come first."""
        names = [name for name in np.array(self.names)[marked].tolist() if self.states[name] == GOOD]
        if names:
            self.states |= dict.fromkeys(names, state)
            where = "All electrodes" if len(names) == len(self.names) > 1 else listing(names, 6)
            self.findings.append(Finding(state, f"{where}: {what}.", stops))

    def _scale_findings(self, least: np.ndarray, most: np.ndarray, leeway: float) -> list[Finding]:
        larger, smaller = self._scale(least) or 1.0, self._scale(most) or 1.0
        ratio = larger if larger > 1 / smaller else smaller
        factor = max(larger, 1 / smaller) / leeway
        if factor <= _OTHER_SCALE[0]:
            return []
        mend = "Give the stream's unit, as in unit=V." if factor > 100 else "Check the gain, and the ground electrode."
        return [Finding("scale", f"The signal is {size_difference(ratio)}. {mend}", factor > _OTHER_SCALE[1])]
