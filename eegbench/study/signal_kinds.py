"""Slow potentials and rhythms: which of them a baseline cannot read, and the trials on which a plain model can."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from eegbench.data.large_signals import clipped_stretch
from eegbench.data.recording import Recording
from eegbench.data.trials import Trials
from eegbench.errors import UserError
from eegbench.preprocess.common_layout import conform
from eegbench.preprocess.filters import Bandpass
from eegbench.preprocess.pipeline import parse_steps
from eegbench.preprocess.step import SpatialStep, by_rows
from eegbench.runtime.jobs import keyed_job, run_jobs
from eegbench.store.cohort import Cohort
from eegbench.store.rereading import Rereader
from eegbench.study.stage import Trained

_FIELD_POTENTIALS = ("eeg", "ecog", "seeg", "dbs")
# In Hz. A high-pass up to the first lets slow potentials in. Below the second, they swamp a covariance or an amplitude.
_PASSES_SLOW, _STOPS_SLOW = 1.0, 4.0
_RHYTHMS = Bandpass(low=8, high=32)
_TOP_OF_MU = 12.0
_LEAST_RATES = {"slow": 40.0, "rhythms": 100.0}


class SignalKind(NamedTuple):
    """A kind of signal with its plain reader."""

    name: Literal["slow", "rhythms"]
    model: str
    filtered_out: bool  # by the run's pre-processing
    preprocess: str = ""  # the choice that is most like `filters`; empty where the run's own trials serve
    filters: tuple[Bandpass, ...] = ()


def unread_kinds(trials: Trials) -> list[SignalKind]:
    """The kinds that the recordings can hold, and that the baseline cannot read well in these trials."""
    info, kinds = trials.info, []
    if not info.layout.rows_of_kind(*_FIELD_POTENTIALS):
        return []
    (low, high), continuous = info.layout.band, info.task.continuous
    if low > _PASSES_SLOW:
        kinds.append(_slow_from_recordings(trials))
    elif not continuous:  # ridge regression reads levels too, and a covariance does not
        kinds.append(SignalKind("slow", "slow_lda", False))
    assert _RHYTHMS.high is not None
    lacks_rhythms = high < _TOP_OF_MU or low >= _RHYTHMS.high
    if (lacks_rhythms or low < _STOPS_SLOW) and info.recorded.sfreq > 2 * _RHYTHMS.high:
        kinds.append(SignalKind("rhythms", "ridge" if continuous else "riemann_lr", lacks_rhythms, "smr", (_RHYTHMS,)))
    return kinds


def _slow_from_recordings(trials: Trials) -> SignalKind:
    if trials.info.task.continuous:
        return SignalKind("slow", "ridge", True, "slow", (Bandpass(low=0.18, order=1), Bandpass(high=_STOPS_SLOW)))
    if trials.table["recording"].is_unique:  # epochs, which are too short for a high-pass
        return SignalKind("slow", "slow_lda", True, "scaled")
    return SignalKind("slow", "slow_lda", True, "broadband", (Bandpass(low=0.5),))


def _thinned(recording: Recording, least_rate: float) -> Recording:
    """The means of neighbouring samples, which cost far less than resampling."""
    layout, signal = recording.layout, recording.signal
    factor = max(1, int(layout.sfreq // least_rate))
    n_times, sfreq, weights = signal.shape[1] // factor, layout.sfreq / factor, np.full(factor, 1 / factor)
    means = by_rows(signal, lambda rows: rows[:, : n_times * factor].reshape(len(rows), n_times, factor) @ weights)
    band = (layout.band[0], min(layout.band[1], sfreq / 2))
    return replace(recording, signal=means, layout=layout.model_copy(update={"sfreq": sfreq, "band": band}))


def _filtered(kind: SignalKind, recording: Recording) -> Recording:
    """Rhythms are filtered before they are thinned, so that the mains cannot fold into them."""
    if kind.name == "slow":
        recording = _thinned(recording, _LEAST_RATES["slow"])
    for step in kind.filters:
        recording = step.apply(recording)
    return recording if kind.name == "slow" else _thinned(recording, _LEAST_RATES["rhythms"])


def refiltered(kind: SignalKind, trials: Trials, recordings: Iterable[Recording]) -> Trials:
    """The same trials with the kind's filters. Of the run's steps, those stay that pick, clean or mix channels."""
    info, table = trials.info, trials.table
    mixes = [step for step in parse_steps(info.steps) if isinstance(step, SpatialStep)]
    rows, signals, targets = table.groupby("recording").indices, [], []
    spans, (starts, stops) = table[["start", "stop"]].to_numpy(), np.zeros((2, len(table)), int)
    for number, recording in enumerate(recordings):
        if number not in rows:
            continue
        recording = _filtered(kind, conform(recording, info.recorded))
        for step in mixes:
            recording = step.apply(recording)
        layout, ratio = recording.layout, recording.layout.sfreq / info.layout.sfreq
        for row in rows[number]:
            start, stop = spans[row]
            starts[row] = round(start * ratio)
            # Continuous trials must still join, and the others must all have one length.
            end = round(stop * ratio) if info.task.continuous else starts[row] + int((stop - start) * ratio + 1e-6)
            stops[row] = max(end, starts[row] + 1)
            samples = np.arange(starts[row], stops[row])
            signals.append(clipped_stretch(recording.signal, starts[row], stops[row]))
            if trials.targets is not None:
                targets.append(trials.targets[row].take(((samples + 0.5) / ratio).astype(int) - start, 1, mode="clip"))
    info = info.model_copy(update={"layout": layout, "steps": ()})
    return Trials(info, table.assign(start=starts, stop=stops), signals, targets or None)


def _save_refiltered(kind: SignalKind, reader: Rereader, entry: Path, folder: Path) -> None:
    trials = Trials.load(entry)
    refiltered(kind, trials, reader.again(trials.info.subject)).save(folder)


def cohort_of(kind: SignalKind, trained: Trained) -> Cohort:
    """The trials that the kind's plain reader gets."""
    cohort, study = trained.cohort, trained.study
    if not kind.preprocess:
        return cohort
    fill = partial(_save_refiltered, kind, cohort.reader or Rereader(study.source))
    jobs = {
        subject: keyed_job(study.store, "trials", f"subject {subject}", partial(fill, entry), cohort.bytes_to_read)
        for subject, entry in cohort.entries.items()
    }
    outcome = run_jobs(list(jobs.values()), trained.workers, "Preparing another plain reader")
    if outcome.failed:
        raise UserError(f"{next(iter(outcome.failed.values()))}.")
    entries = {subject: job.entry for subject, job in jobs.items()}
    return replace(cohort, entries=entries, trials={subject: Trials.load(entry) for subject, entry in entries.items()})
