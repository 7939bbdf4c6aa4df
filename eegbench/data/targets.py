"""Continuous targets: from channels of the recording, or from a file with its own rate and clock."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegbench.data.channels import rows_named
from eegbench.data.readers import text_table
from eegbench.data.readers.any_file import format_of, read_file
from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.options import Reading
from eegbench.data.readers.signal_arrays import numbers_in
from eegbench.data.recording import Recording
from eegbench.errors import UserError

_GAP = 3.0  # a pause of this many sampling intervals in a target's clock is a gap


def targets_from_channels(recording: Recording, names: Sequence[str]) -> Recording:
    """The channels leave the signal, so that no model sees what it is to predict."""
    rows = rows_named(recording.layout, names)
    others = [row for row in range(len(recording.signal)) if row not in rows]
    return replace(recording, targets=_finite_or_nan(recording.signal[rows])).take(others)


def _finite_or_nan(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def read_side_file(
    path: Path,
    names: Sequence[str],
    clock: str | None,
    sfreq: float | None,
    recording: Recording,
    encoding: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Times in seconds, and values (targets, times)."""
    times = None
    if format_of(path) == "table":
        table = text_table.read_table(path, encoding)
        values = np.array([table.numbers(name) for name in names])
        times = table.numbers(clock) if clock else None
        if clock and (table.units.get(table.require(clock)) == "ms" or re.search(r"[(\[_ ]ms\b", clock)):
            times = table.numbers(clock) / 1000
    elif format_of(path) == "arrays":
        variables = Variables(path)
        n_rows = max(variables[names[0].partition(":")[0]].shape, default=0)
        values = np.array([numbers_in(variables, name, n_rows) for name in names])
        times = numbers_in(variables, clock, n_rows) if clock else None
    else:
        side = read_file(path, Reading(targets=(*names, *filter(None, [clock])), unit="uV"))[0]
        values = side.signal[rows_named(side.layout, names)]
        times = (
            np.arange(values.shape[1]) / side.layout.sfreq
            if side.stamps is None
            else side.stamps.stamps - side.stamps.stamps[0]
        )
        if clock:
            times = side.signal[rows_named(side.layout, [clock])[0]].astype(float)
    n_rows = values.shape[1]
    if times is None:
        if sfreq is None and n_rows != recording.signal.shape[1]:
            raise UserError(
                f"{path.name} has {n_rows} rows and {recording.origin} has {recording.signal.shape[1]} samples, so "
                "their rates differ. Set dataset.target_sfreq, or name a column of seconds in dataset.target_clock."
            )
        return np.arange(n_rows) / (sfreq or recording.layout.sfreq), _finite_or_nan(values)
    if n_rows < 2 or not (np.diff(times) > 0).all():
        raise UserError(f"The clock of {path.name} must rise from row to row, and does not.")
    clock_rate = 1 / np.median(np.diff(times))
    if sfreq is not None and abs(clock_rate / sfreq - 1) > 0.05:
        raise UserError(
            f"The rates do not match: dataset.target_sfreq is {sfreq:g} Hz, "
            f"but {path.name} runs at {clock_rate:.4g} Hz."
        )
    return times, _finite_or_nan(values)


def as_time_of_samples(times: np.ndarray, values: np.ndarray, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """A target's clock runs on while the recording has a gap. This takes those gaps out of it."""
    clock = recording.stamps
    if clock is None or not clock.rises:
        return times, values
    times, stamps, sfreq = times + clock.origin_of(times), clock.stamps, recording.layout.sfreq
    beyond = np.minimum(times - stamps[0], 0) + np.maximum(times - stamps[-1], 0)
    moved = clock.samples_at(times - beyond) / sfreq + beyond
    return moved[np.isfinite(moved)], values[:, np.isfinite(moved)]


def check_cover(times: np.ndarray, needed: tuple[float, float], recording: Recording, name: str) -> None:
    """`needed` is the stretch of the recording that holds its trials."""
    slack = max(0.5, 0.005 * recording.duration, 2 * np.median(np.diff(times)) if len(times) > 1 else 0)
    extent = f"{name} runs from {times[0]:.4g} to {times[-1]:.4g} s"
    mend = "Check dataset.target_sfreq, dataset.target_clock (seconds) and dataset.target_offset"
    if times[0] > needed[0] + slack or times[-1] < needed[1] - slack:
        raise UserError(
            f"The target does not cover the recording: {extent}, and the trials of {recording.origin} from "
            f"{needed[0]:.4g} to {needed[1]:.4g} s. {mend}, or set dataset.target_partial=true to mask the rest."
        )
    if times[-1] - times[0] > 1.2 * recording.duration + slack:
        raise UserError(
            f"The rates seem not to match: {extent}, and {recording.origin} lasts {recording.duration:.4g} s. "
            f"{mend}, or set dataset.target_partial=true to use the part that overlaps."
        )


def on_recordings_clock(recording: Recording, times: np.ndarray, values: np.ndarray) -> Recording:
    """Interpolates linearly, but neither across a gap nor past the ends."""
    wanted = np.arange(recording.signal.shape[1]) / recording.layout.sfreq
    targets = np.array([np.interp(wanted, times, row, left=np.nan, right=np.nan) for row in values])
    steps = np.diff(times)
    for before in np.flatnonzero(steps > _GAP * np.median(steps)):
        targets[:, np.searchsorted(wanted, times[before], "right") : np.searchsorted(wanted, times[before + 1])] = (
            np.nan
        )
    return replace(recording, targets=targets)
