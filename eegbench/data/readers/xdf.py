"""XDF files from Lab Streaming Layer: one EEG stream, with markers and other signals brought to its clock."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from eegbench.data.readers.building import build_recording, label_text
from eegbench.data.readers.mne_files import reading
from eegbench.data.readers.options import Reading, Unknown
from eegbench.data.recording import Channel, Event, Recording
from eegbench.errors import UserError, listing, suggest

Stream = dict[str, Any]
_BREAK = 0.5  # seconds without a sample


def _field(stream: Stream, name: str) -> str:
    return str((stream["info"].get(name) or [""])[0] or "")


def _of_channels(stream: Stream, name: str) -> list[str]:
    n_chans = stream["time_series"].shape[1]
    try:
        values = [
            str((entry.get(name) or [""])[0] or "") for entry in stream["info"]["desc"][0]["channels"][0]["channel"]
        ]
    except (TypeError, KeyError, IndexError):
        values = []
    return values if len(values) == n_chans else [""] * n_chans


def _is_signal(stream: Stream) -> bool:
    return _field(stream, "channel_format") != "string" and float(_field(stream, "nominal_srate")) > 0


def _main_stream(signals: list[Stream], wanted: str | None, path: Path) -> Stream:
    names = [_field(stream, "name") for stream in signals]
    if wanted is not None:
        if wanted not in names:
            raise UserError(f"dataset.stream: {path.name} has no stream {wanted}. {suggest(wanted, names)}")
        return signals[names.index(wanted)]
    if not signals:
        raise UserError(f"{path} holds no sampled signal.")
    candidates = [stream for stream in signals if _field(stream, "type").upper() == "EEG"] or signals
    if len(candidates) > 1:
        raise Unknown(
            "stream",
            f"{path.name} has several streams that may be the EEG. Set dataset.stream to one of: {listing(names)}.",
        )
    return candidates[0]


def read_xdf(path: Path, how: Reading) -> list[Recording]:
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    with reading(path):
        streams = [stream for stream in pyxdf.load_xdf(path)[0] if len(stream["time_stamps"])]
    if not streams or not all(stream.get("footer") for stream in streams):
        raise UserError(f"The file {path} is cut off: a stream has no end. Copy it again.")
    signals = [stream for stream in streams if _is_signal(stream)]
    main = _main_stream(signals, how.stream, path)
    stamps, sfreq = main["time_stamps"], how.rate(float(_field(main, "nominal_srate")), path.name)
    names = how.renamed([name or str(n + 1) for n, name in enumerate(_of_channels(main, "label"))], path.name)
    kinds = [
        kind.lower() if kind.lower() in ("eog", "emg", "ecg", "misc", "stim") else "eeg"
        for kind in _of_channels(main, "type")
    ]
    channels = [Channel(name=name, kind=kind) for name, kind in zip(names, kinds, strict=True)]
    rows = list(main["time_series"].T * how.gain(_of_channels(main, "unit")[0], path.name))
    for stream in (other for other in signals if other is not main):
        for number, (name, values) in enumerate(
            zip(_of_channels(stream, "label"), stream["time_series"].T, strict=True)
        ):
            channels.append(
                Channel(
                    name=name if name and name not in names else f"{_field(stream, 'name')} {number + 1}", kind="misc"
                )
            )
            rows.append(np.interp(stamps, stream["time_stamps"], values, left=np.nan, right=np.nan))
    events = [
        Event(float(np.interp(stamp, stamps, np.arange(len(stamps)))) / sfreq, label_text(marker[0]))
        for stream in streams
        if not _is_signal(stream)
        for stamp, marker in zip(stream["time_stamps"], stream["time_series"], strict=True)
        if stamps[0] - 1 / sfreq <= stamp <= stamps[-1]
    ]
    recording = build_recording(np.array(rows), channels, sfreq, path.name, events)
    if (breaks := np.diff(stamps, prepend=stamps[0]) > _BREAK).any():
        recording = replace(recording, rejected=breaks).noting(
            f"{path.name}: the stream has {breaks.sum()} breaks; trials across one are dropped."
        )
    return [recording]
