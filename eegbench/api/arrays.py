"""Signals in memory, as a data set."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import mne
import numpy as np
import pandas as pd

from eegbench.data.readers.building import label_text
from eegbench.errors import UserError
from eegbench.results.config_file import yaml_text
from eegbench.store.entries import is_whole, write_entry
from eegbench.text import escaped

_LARGEST_IN_VOLTS = 1e-3
_FIELDS = ("subject", "session", "run")
Place = tuple[str, str, str]  # subject, session and run


def is_in_volts(signal: np.ndarray) -> bool:
    """EEG in volts is about a million times smaller than in µV, so its size tells which it is."""
    return bool(np.median(np.nanstd(signal, axis=-1)) < _LARGEST_IN_VOLTS)


@dataclass(frozen=True)
class Arrays:
    """Trials, or one continuous recording, as the data set of `eegbench.run`.

    Parameters
    ----------
    X : ndarray, shape (trials, channels, times) or (channels, times)
        The signal, in µV or in volts. Trials are in the order of recording.
    y : array-like, shape (trials,) or (targets, times)
        A label for each trial, or the continuous targets of a recording.
    sfreq : float
        The sampling rate in Hz.
    ch_names : sequence of str, optional
        Standard names, such as "C3", give the electrodes their positions.
    tmin : float
        The time of a trial's first sample, in seconds from its event.
    metadata : DataFrame or dict, optional
        The `subject`, `session` and `run` of each trial, or some of these.

    Examples
    --------
    >>> import numpy as np, eegbench
    >>> data = eegbench.Arrays(np.ones((40, 2, 200)), ["left", "right"] * 20, sfreq=100, ch_names=["C3", "C4"])
    >>> len(data.to_mne())
    40
    """

    X: np.ndarray
    y: Any
    sfreq: float
    ch_names: Sequence[str] | None = None
    tmin: float = 0.0
    metadata: Any = None

    def to_mne(self) -> Any:
        """The same data as MNE Epochs, or as a Raw with the targets as channels of the type `misc`."""
        x, y = np.asarray(self.X, float), np.asarray(self.y)
        is_continuous = x.ndim == 2 and y.ndim in (1, 2) and y.shape[-1] == x.shape[1]
        if not is_continuous and (x.ndim != 3 or y.shape != x.shape[:1]):
            raise UserError(
                "X and y must be (trials, channels, times) and (trials,), or (channels, times) and (targets, times). "
                f"They are {x.shape} and {y.shape}."
            )
        names = [f"ch{row + 1}" for row in range(x.shape[-2])] if self.ch_names is None else list(self.ch_names)
        if len(names) != x.shape[-2]:
            raise UserError(f"ch_names has {len(names)} names, and X has {x.shape[-2]} channels.")
        volts = x if is_in_volts(x) else x * 1e-6
        if is_continuous:
            targets = [f"target{row + 1}" for row in range(len(np.atleast_2d(y)))]
            info = mne.create_info(names + targets, self.sfreq, ["eeg"] * len(names) + ["misc"] * len(targets))
            return mne.io.RawArray(np.vstack([volts, y]), info, verbose="error")
        classes, codes = np.unique(y, return_inverse=True)
        return mne.EpochsArray(
            volts,
            mne.create_info(names, self.sfreq, "eeg"),
            np.column_stack([np.arange(len(x)), 0 * codes, codes + 1]),
            self.tmin,
            {label_text(name): code + 1 for code, name in enumerate(classes)},
            metadata=None if self.metadata is None else pd.DataFrame(self.metadata),
            verbose="error",
        )


def is_in_memory(dataset: object) -> bool:
    """Whether it is signals, or a list or mapping of them, and not the name of a data set."""
    if isinstance(dataset, Mapping | list | tuple):
        return bool(dataset) and all(map(is_in_memory, dataset.values() if isinstance(dataset, Mapping) else dataset))
    return isinstance(dataset, Arrays | mne.BaseEpochs | mne.io.BaseRaw)


def _pieces(dataset: Any) -> Iterator[tuple[Place, Any]]:
    """A mapping is by subject, and a list by run. Columns of the epochs' metadata go before both."""
    for subject, runs in dataset.items() if isinstance(dataset, Mapping) else [("1", dataset)]:
        for run, given in enumerate(runs if isinstance(runs, list | tuple) else [runs], 1):
            piece = given.to_mne() if isinstance(given, Arrays) else given.copy().load_data()
            usual, metadata = {"subject": subject, "session": 1, "run": run}, getattr(piece, "metadata", None)
            if metadata is None:
                yield (str(subject), "1", str(run)), piece
                continue
            places = pd.DataFrame({name: metadata.get(name, usual[name]) for name in _FIELDS}, metadata.index)
            for place, rows in places.astype(str).groupby(list(_FIELDS), sort=False).indices.items():
                yield place, piece[rows]


def _content(piece: Any) -> str:
    if isinstance(piece, mne.BaseEpochs):
        timing = [piece.events, piece.event_id, piece.tmin, piece._raw_sfreq, piece.metadata]
    else:
        marks = piece.annotations
        timing = [marks.onset - piece.first_time, marks.duration, list(marks.description)]
    channels = [(channel["ch_name"], int(channel["kind"]), channel["loc"]) for channel in piece.info["chs"]]
    stated = [piece.info[key] for key in ("sfreq", "bads", "highpass", "lowpass", "custom_ref_applied")]
    return str(joblib.hash([piece.get_data(), timing, channels, stated, getattr(piece, "first_samp", 0)]))


def as_files(dataset: Any, home: Path) -> Path:
    """Writes the data as FIF files under `home`, once, and gives the YAML file of the data set that reads them.

    The run's config.yaml can then be run again from the command line.
    """
    with mne.use_log_level("error"):
        pieces = list(_pieces(dataset))
        places, first = [place for place, _ in pieces], pieces[0][1]
        if len(set(places)) < len(places):
            raise UserError("Two pieces of the data have the same subject, session and run. Join them, or rename one.")
        if unfit := [name for place in places for name in place if not name or set(name) & set("/\\,:")]:
            raise UserError(f"A subject, session or run cannot be named '{unfit[0]}'. Leave out / \\ , and :.")
        if len({isinstance(piece, mne.BaseEpochs) for _, piece in pieces}) > 1:
            raise UserError("The data set mixes epochs with continuous recordings. Give one kind.")
        ending = "epo.fif" if isinstance(first, mne.BaseEpochs) else "raw.fif"
        pattern = f"subject {{subject}}, session {{session}}, run {{run}},-{ending}"

        def fill(folder: Path) -> None:
            for place, piece in pieces:
                piece.save(folder / pattern.format(**dict(zip(_FIELDS, place, strict=True))), fmt="double")

        root = home / "data" / str(joblib.hash([(place, _content(piece)) for place, piece in pieces]))
        if not is_whole(root):
            write_entry(root, fill)
    keys: dict[str, Any] = {"defaults": ["files", "_self_"], "name": "in_memory", "root": str(root), "pattern": pattern}
    if isinstance(first, mne.BaseEpochs):
        found = [name for _, epochs in pieces for name, code in epochs.event_id.items() if code in epochs.events[:, 2]]
        keys |= {"tmin": float(first.tmin), "tmax": float(first.tmin + len(first.times) / first.info["sfreq"])}
        keys["classes"] = {name: name for name in found}
    elif not len(first.annotations):
        keys["targets"] = [first.ch_names[row] for row in mne.pick_types(first.info, misc=True)] or None
    path, text = root.with_suffix(".yaml"), yaml_text(escaped(keys))
    if not path.exists() or path.read_text("utf-8") != text:
        path.write_text(text, "utf-8")
    return path
