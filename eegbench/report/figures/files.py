"""The files of a study at a glance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from eegbench.report.figures.style import GREY, colour, panels
from eegbench.report.file_digests import FileDigest

MOST_FILES, _MOST_EVENT_NAMES = 60, 7


def _name_rows(axis: Any, files: Sequence[FileDigest]) -> None:
    short = [file.path.rpartition("/")[2] for file in files]
    names = short if len(set(short)) == len(short) else [file.path for file in files]
    names = [name if len(name) <= 44 else f"…{name[-43:]}" for name in names]
    axis.set_yticks(range(len(files)), names, fontsize=7)
    axis.set_ylim(len(files) - 0.5, -0.5)


def events_over_time(files: Sequence[FileDigest], classes: Sequence[str], time_unit: str) -> Figure:
    """A row for each file, with the events of the classes, the bad spans and the breaks."""
    figure, (axis,) = panels(1, (8.6, 1.5 + 0.24 * len(files)))
    names = [name for name in classes if any(name in file.counts for file in files)][:_MOST_EVENT_NAMES]
    rows = np.arange(len(files))
    axis.barh(rows, [file.seconds for file in files], 0.84, color="#eef1f4")
    for number, name in enumerate(names):
        onsets = [(event.onset, row) for row, file in enumerate(files) for event in file.events if event.name == name]
        x, y = np.array(onsets).T
        lane = y - 0.4 + 0.8 * number / len(names)
        axis.vlines(x, lane, lane + max(0.8 / len(names), 0.2), color=colour(number), lw=1, label=name[:30])
    if bad := [(row, span.duration, span.onset) for row, file in enumerate(files) for span in file.bad_spans]:
        y, widths, lefts = np.array(bad).T
        axis.barh(y, widths, 0.84, lefts, color=GREY, alpha=0.45, label="Bad span")
    if breaks := [(at, row) for row, file in enumerate(files) for at in file.breaks]:
        axis.plot(*np.array(breaks).T, "x", color="black", ms=5, label="Break")
    _name_rows(axis, files)
    axis.set_xlabel(f"Time ({time_unit})")
    if axis.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=3 if max(map(len, names or [""])) > 16 else 5, fontsize=7.5)
    return figure


def channel_amplitudes(files: Sequence[FileDigest]) -> Figure:
    """Each channel's deviation in each file, against the median of all."""
    names = list(dict.fromkeys(name for file in files for name in file.brain))
    sizes = np.array([[file.brain.get(name, np.nan) for name in names] for file in files])
    typical = np.nanmedian(sizes[sizes > 0]) if (sizes > 0).any() else 1.0
    figure, (axis,) = panels(1, (8.6, 1.7 + 0.2 * len(files)))
    image = axis.imshow(np.maximum(sizes / typical, 1e-3), cmap="RdBu_r", norm=LogNorm(0.1, 10), aspect="auto")
    step = -(-len(names) // 64)
    axis.set_xticks(range(0, len(names), step), [name[:16] for name in names[::step]], rotation=90, fontsize=6.5)
    _name_rows(axis, files)
    figure.colorbar(
        image, ax=axis, label=f"Deviation, times {typical:.3g}", extend="both", ticks=[0.1, 1, 10], format="%g"
    )
    return figure


def spectra(files: Sequence[FileDigest], frequency_unit: str) -> Figure:
    """A line for each file, coloured by subject."""
    figure, (axis,) = panels(1, (7, 3))
    subjects = list(dict.fromkeys(file.subject for file in files))
    for file in files:
        if file.spectrum is None or not (file.spectrum[1] > 0).any():
            continue
        label = f"Subject {file.subject}" if 1 < len(subjects) <= _MOST_EVENT_NAMES else None
        frequencies, power = file.spectrum
        decibels = 10 * np.log10(np.where(power > 0, power, np.nan))
        axis.plot(frequencies, decibels, lw=0.8, alpha=0.7, color=colour(subjects.index(file.subject)), label=label)
    axis.set(xlabel=f"Frequency ({frequency_unit})", ylabel="Power, median over channels (dB)")
    handles, labels = axis.get_legend_handles_labels()
    if by_label := dict(zip(labels, handles, strict=True)):
        figure.legend(by_label.values(), by_label, loc="outside right upper", fontsize=7.5)
    return figure
