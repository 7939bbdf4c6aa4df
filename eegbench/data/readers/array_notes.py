"""Variables of an array file that seem to state something, though no key makes use of them."""

from collections.abc import Iterator

import numpy as np

from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.options import Reading
from eegbench.notes import Note

_CHANNEL_NAMES = ("chnames", "channelnames", "channames", "channels", "chanlabels", "channellabels", "clab", "label")
_TIMES = ("t", "time", "times")
_BADS = ("bads", "badchannels", "badchans", "badchan", "badch")


def marked_bad(variables: Variables) -> tuple[list[str], list[str]]:
    """The channels that a list of names marks as bad, and a note on a list of numbers, which may count from 0 or 1."""
    lists = {name: np.ravel(variables[name]) for name in variables.named(_BADS)}
    names = [str(entry).strip() for values in lists.values() if values.dtype.kind == "U" for entry in values]
    return list(filter(None, names)), [
        Note(f"{name} seems to mark bad channels by number, and was not used. See dataset.exclude.", "unused_bads")
        for name, values in lists.items()
        if values.dtype.kind in "fiub" and values.any()
    ]


def unused_names(variables: Variables, n_channels: int) -> Iterator[str]:
    """For a signal whose channels have only numbers."""
    for name in variables.named((*_CHANNEL_NAMES, "labels")):
        values = variables[name]
        if values.dtype.kind in "US" and values.size == len(np.unique(values)) == n_channels:
            yield Note(
                f"{name} seems to name the channels. To use it, set dataset.channel_names={name}.", "unused_names"
            )


def unused_times(variables: Variables, how: Reading, shape: tuple[int, int], sfreq: float) -> Iterator[str]:
    """A time axis, in s or ms, that starts elsewhere than `dataset.start`. `shape` is (trials, times)."""
    for name in variables.named(_TIMES):
        times = np.atleast_2d(np.squeeze(variables[name]))
        times = times if times.shape[-1] == shape[1] else times.T
        if times.dtype.kind not in "fiu" or times.shape not in (shape, (1, shape[1])) or shape[1] < 2:
            continue
        seconds_in_unit = (shape[1] - 1) / sfreq / (float(times[0, -1] - times[0, 0]) or np.inf)
        if not np.isclose(seconds_in_unit, [1, 1e-3], rtol=0.02).any():
            continue
        starts = times[:, 0] * (1 if seconds_in_unit > 0.5 else 1e-3)
        if np.abs(starts - how.start).max() < 1.5 / sfreq or np.ptp(starts) > shape[1] / sfreq:  # or the run's clock
            continue
        if np.ptp(starts) < 1.5 / sfreq:
            finding = f"the trials start at {starts[0]:.4g} s. Set dataset.start={starts[0]:.6g} if that is right"
        else:
            finding = f"the trials start between {starts.min():.4g} and {starts.max():.4g} s. Cut them alike"
        yield Note(f"dataset.start is {how.start:g}, but by {name} {finding}.", "unused_time_axis", "grave")
