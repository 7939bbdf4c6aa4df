"""Whether the events that `inspect` takes for onsets of movement agree with the EMG."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import signal

from eegbench.data.targets.candidates import Candidate
from eegbench.errors import listing

_REACH = 1.0  # seconds between an event and the burst that it marks
_LEAST_RISE = 4.0  # times the envelope at rest
_LATE = 0.1  # seconds


def _bursts(envelope: Candidate) -> np.ndarray:
    """When each burst reaches half its height. Smoothing without delay leaves that moment where it is."""
    values, interval = np.nan_to_num(envelope.values), float(np.median(np.diff(envelope.times)))
    height = max(np.quantile(values, 0.995) / 3, _LEAST_RISE * np.median(values))
    peaks, _ = signal.find_peaks(values, prominence=height, distance=max(1, 2 * _REACH / interval))
    return np.asarray(np.interp(signal.peak_widths(values, peaks)[2], np.arange(len(values)), envelope.times))


def onset_warnings(name: str, onsets: Sequence[float], candidates: Sequence[Candidate]) -> Iterator[str]:
    """For the first muscle that bursts at most of the events."""
    for envelope in (candidate for candidate in candidates if "derived" in candidate.keys):
        bursts = _bursts(envelope)
        if not len(bursts) or not len(onsets):
            continue
        delays = np.array(onsets)[:, None] - bursts
        nearest = delays[np.arange(len(onsets)), np.abs(delays).argmin(axis=1)]
        is_matched = np.abs(nearest) < _REACH
        if is_matched.mean() <= 0.5:
            continue
        muscle, findings = envelope.keys["derived"][envelope.name]["envelope"], []
        if len(unmarked := bursts[np.abs(delays).min(axis=0) >= _REACH]):
            where = listing((f"{time:.0f}" for time in unmarked), 8)
            findings.append(
                f"{len(unmarked)} of the {len(bursts)} bursts of {muscle} have no event {name}, at {where} s."
            )
        if not is_matched.all():
            findings.append(f"{muscle} has no burst at {np.sum(~is_matched)} of the {len(onsets)} events {name}.")
        if (delay := np.median(nearest[is_matched])) > _LATE:
            findings.append(f"The events {name} come a median {delay:.2f} s after {muscle} is at half its strength.")
        if findings:
            yield (
                f"{' '.join(findings)} Trials of rest, or from before an event, may then hold movement. To go by the "
                f"EMG, set onset: {{channels: {muscle}, emg: true, cued: false}} and "
                f"classes: {{move: {muscle}, rest: rest}}."
            )
        return
