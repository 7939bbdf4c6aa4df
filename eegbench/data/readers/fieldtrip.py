"""FieldTrip's structs: raw data, time-locked data with trials, and the header of ft_read_header."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from eegbench.data.readers.structs import ArrayHeader, Struct, entries, inner, numbers, one_number, text_of, texts
from eegbench.data.recording import Stated
from eegbench.errors import UserError
from eegbench.notes import Note

_KINDS = {kind: kind for kind in ("eeg", "ecog", "seeg", "dbs", "eog", "emg", "ecg")}
_KINDS |= {"megmag": "mag", "meggrad": "mag", "megaxial": "mag", "meg": "mag", "megplanar": "grad"}
_KINDS |= dict.fromkeys(("", "unknown", "ieeg", "lfp"), "eeg")  # their names decide
_KINDS |= dict.fromkeys(("trigger", "digital trigger"), "stim")
_TRIALS = ("trials", "channels", "times")
_DIMENSIONS = {"rpt": "trials", "chan": "channels", "time": "times"}


def is_fieldtrip_data(struct: Struct) -> bool:
    """Whether it is raw data, or time-locked data that has kept its trials."""
    if not {"trial", "time", "label"} <= set(struct):
        return False
    labels, trials = entries(struct["label"]), struct["trial"]
    if not all(isinstance(label, str) for label in labels):  # classes, or the labels of an array of structs
        return False
    if isinstance(trials, list) or "dimord" in struct:
        return True
    return np.atleast_2d(trials).shape[-2:] == (len(labels), np.shape(np.atleast_1d(struct["time"]))[-1])


def is_fieldtrip_header(struct: Struct) -> bool:
    """Whether it is what ft_read_header gives."""
    return {"Fs", "label", "nChans"} <= set(struct)


def _by_label(names: Sequence[str], field: str, sensors: Sequence[Struct]) -> list[str]:
    """The header still lists the channels that were left out since."""
    known: dict[str, str] = {}
    for struct in sensors:
        pairs = zip(texts(struct.get("label")), texts(struct.get(field)), strict=False)
        known |= {name: value for name, value in pairs if value != "unknown"}
    return [known.get(name, "") for name in names]


def _channels(struct: Struct) -> ArrayHeader:
    # The unit in `elec` is that of a lead field, and says nothing of the signal.
    names, sensors = texts(struct["label"]), [inner(struct, "grad"), inner(struct, "hdr"), struct]
    kinds = [_KINDS.get(kind.casefold(), "misc") for kind in _by_label(names, "chantype", sensors)]
    return ArrayHeader("FieldTrip", names=names, kinds=kinds, units=_by_label(names, "chanunit", sensors))


def fieldtrip_header(struct: Struct) -> ArrayHeader:
    """For a signal that ft_read_data has put in another variable."""
    return _channels(struct)._replace(sfreq=one_number(struct["Fs"]), axes=("channels", "times"))


def _history(cfg: Struct) -> Iterator[Struct]:
    """The latest step first. Of joined data sets, the first stands for all."""
    while cfg:
        yield cfg
        previous = cfg.get("previous")
        previous = previous[0] if isinstance(previous, list) and previous else previous
        cfg = previous if isinstance(previous, Mapping) else {}


def _stated(cfg: Struct) -> Stated:
    reference, lows, highs, notches = None, [], [], []
    for step in _history(cfg):
        asked = {name for name, value in step.items() if isinstance(value, str) and value == "yes"}
        if "reref" in asked and reference is None:
            named = ", ".join(texts(step.get("refchannel")))
            method = text_of(step.get("refmethod")) or "avg"
            reference = method if method != "avg" else "average" if named.casefold() in ("all", "eeg") else named
        band = numbers(step.get("bpfreq")).tolist() if "bpfilter" in asked else []
        lows += [*band[:1], *(numbers(step.get("hpfreq")) if "hpfilter" in asked else ())]
        highs += [*band[1:], *(numbers(step.get("lpfreq")) if "lpfilter" in asked else ())]
        notches += [*numbers(step.get("dftfreq"))] if "dftfilter" in asked else []
    return Stated(
        reference=reference or None,
        highpass=max(lows, default=None),
        lowpass=min(highs, default=None),
        notch=min(notches, default=None),
    )


def _cells(value: Any) -> list[Any]:
    """A cell of one entry is read as that entry."""
    return value if isinstance(value, list) and all(np.ndim(entry) for entry in value) else [value]


def _trials_and_times(struct: Struct, n_channels: int, where: str) -> tuple[list[np.ndarray], list[np.ndarray]]:
    order = [_DIMENSIONS.get(axis, axis) for axis in text_of(struct.get("dimord")).split("_")]
    trials, times = _cells(struct["trial"]), [np.ravel(time) for time in _cells(struct["time"])]
    if len(trials) == 1 and np.ndim(trials[0]) == 3:
        order = order if sorted(order) == sorted(_TRIALS) else list(_TRIALS)
        trials = list(np.transpose(trials[0], [order.index(axis) for axis in _TRIALS]))
        times = list(np.reshape(times, (len(trials), -1))) if np.size(times) > trials[0].size / n_channels else times
        times = times * len(trials) if len(times) == 1 else times
    trials = [np.atleast_2d(trial) for trial in trials]
    if len(times) != len(trials):
        raise UserError(f"{where} has {len(trials)} trials and {len(times)} time axes. Save it again from FieldTrip.")
    for number, (trial, time) in enumerate(zip(trials, times, strict=True), 1):
        if trial.shape != (n_channels, len(time)) or {trial.dtype.kind, time.dtype.kind} - set("fiu") or not len(time):
            raise UserError(
                f"Trial {number} of {where} is {trial.dtype} {trial.shape}, and there are {n_channels} labels and "
                f"{len(time)} times. Save it again from FieldTrip."
            )
    return trials, times


def _rate(struct: Struct, times: Sequence[np.ndarray], where: str) -> tuple[float | None, list[str]]:
    """As in FieldTrip, the time axis goes before `fsample`."""
    stated, longest = one_number(struct.get("fsample")), max(times, key=len).astype(float)
    if not all(np.isfinite(time).all() for time in times) or (np.diff(longest) <= 0).any():
        raise UserError(f"The times of {where} do not rise from sample to sample. Save it again from FieldTrip.")
    if len(longest) < 2:
        return stated, []
    shown = float(f"{(len(longest) - 1) / (longest[-1] - longest[0]):.6g}")
    if stated is None or abs(shown / stated - 1) < 0.01:
        return stated or shown, []
    if abs(1000 * shown / stated - 1) < 0.01:
        raise UserError(f"The times of {where} are in milliseconds, and FieldTrip's are seconds. Divide them by 1000.")
    note = f"fsample is {stated:g} Hz, but the time axis runs at {shown:g} Hz, which was used. See dataset.sfreq."
    return shown, [Note(note, "rate_disagrees", "grave")]


def _places(struct: Struct, lengths: list[int]) -> tuple[np.ndarray | None, list[str]]:
    spans = np.atleast_2d(struct.get("sampleinfo", []))
    if not spans.size:
        return None, []
    if spans.dtype.kind in "fiu" and spans.shape == (len(lengths), 2):
        spans = spans.astype(float)
        if np.array_equal(spans[:, 1] - spans[:, 0] + 1, lengths):
            return spans[:, 0] - 1, []
    note = "sampleinfo does not fit the lengths of the trials and was not used, so trials that overlap are not found."
    return None, [Note(note, "unused_sampleinfo")]


def fieldtrip_data(prefix: str, struct: Struct, origin: str) -> ArrayHeader:
    """A single trial is a continuous signal."""
    where, header, cfg = f"{prefix}trial in {origin}", _channels(struct), inner(struct, "cfg")
    trials, times = _trials_and_times(struct, len(header.names), where)
    sfreq, on_the_rate = _rate(struct, times, where)
    places, on_the_places = _places(struct, [len(time) for time in times])
    notes = (*on_the_rate, *on_the_places)
    header = header._replace(data=f"{prefix}trial", trials=trials, sfreq=sfreq, stated=_stated(cfg), notes=notes)
    starts = np.array([time[0] for time in times], float) * (sfreq or 1)
    if len(trials) == 1:
        first_sample = max(0, starts[0]) if places is None else places[0]
        return header._replace(axes=_TRIALS[1:], first_sample=round(first_sample))
    labels = None
    if entries(struct.get("trialinfo")) or inner(struct, "trialinfo"):
        labels = f"{prefix}trialinfo"
    elif np.ndim(cfg.get("trl", [])) == 2 and len(cfg["trl"]) == len(trials) and np.shape(cfg["trl"])[1] > 3:
        labels = f"{prefix}cfg.trl:3"
    return header._replace(axes=_TRIALS, starts=starts, places=places, labels=labels)
