"""The keys for an array file: from what its structs and the files beside it state, and else from a guess."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.array_guessing import Guess, guess_keys
from eegbench.data.readers.array_headers import array_header, signals_in_structs
from eegbench.data.readers.header_files import guess_header_files, header_paths
from eegbench.data.readers.struct_events import event_structs
from eegbench.data.readers.structs import ArrayHeader
from eegbench.errors import listing

_MOST_CLASSES = 20
_OF_EVENTS = {"labels", "onsets"}
_NAMED_AS_EVENTS = re.compile(r"(?i)event|mark|mrk|trig")


def _class_column(variables: Variables, name: str) -> Guess:
    """FieldTrip's trialinfo may also hold each trial's number, response and reaction time."""
    shape = variables.shapes.get(name) or ()
    if len(shape) != 2:
        return Guess({"labels": name}, [])
    counts = {f"{name}:{place}": len(np.unique(column)) for place, column in enumerate(variables[name].T)}
    likely = [column for column, count in counts.items() if 1 < count <= min(_MOST_CLASSES, shape[0] / 2)]
    likely = likely or list(counts)
    hint = f"labels is a guess. The columns of {name} count from 0; these could be the class: {listing(likely)}."
    return Guess({"labels": likely[0]}, [hint])


def _shared_window(header: ArrayHeader) -> dict[str, float]:
    """What all trials cover; from their event on, unless most of that lies before it."""
    if header.starts is None or not header.trials or not header.sfreq:
        return {}
    start = header.starts.max() / header.sfreq
    end = (header.starts + [trial.shape[1] for trial in header.trials]).min() / header.sfreq
    end = np.floor(10 * end + 1e-6) / 10 if end > 1 else end  # another file's trials may end a sample earlier
    start = 0.0 if 0 < -start <= end + 0.01 else start
    return {"tmin": round(float(start), 6), "tmax": round(float(end), 6)} if start < end else {}


def _of_struct(variables: Variables, header: ArrayHeader, given: dict[str, Any]) -> Guess:
    keys: dict[str, Any] = {"data": header.data}
    hints = [f"This is {header.program}'s layout. The rate, channels and times are read from it."]
    if header.labels and "labels" not in given:
        of_labels = _class_column(variables, header.labels)
        keys, hints = keys | of_labels.keys, hints + of_labels.hints
    elif header.starts is None and not _OF_EVENTS & set(given) and not any(event_structs(variables)):
        triggers = [name for name in variables.shapes if name.rpartition(".")[2] == "TRIG"]
        if triggers and (classes := triggers[0].replace("TRIG", "Classlabel")) in variables.shapes:
            keys |= {"onsets": triggers[0], "labels": classes}
        else:
            guessed = guess_keys(variables, given | {"data": header.data, "axes": header.axes}).keys
            keys |= {key: guessed[key] for key in ("labels", "onsets") if key in guessed}
    return Guess(keys | _shared_window(header), hints)


def _of_event_matrix(variables: Variables, n_times: int) -> Guess:
    """A row for each event, with its sample in one column and its code in another, as MNE has them."""
    for name, shape in variables.shapes.items():
        if not (_NAMED_AS_EVENTS.search(name) and shape and len(shape) == 2 and 2 <= shape[1] < min(7, shape[0])):
            continue
        if (matrix := variables[name]).dtype.kind not in "fiu" or (matrix % 1).any():
            continue
        columns = {f"{name}:{place}": column.astype(float) for place, column in enumerate(matrix.T)}
        rising = [key for key, at in columns.items() if np.diff(at).min() >= 0 and n_times / 4 < at[-1] <= n_times]
        codes = [key for key, code in columns.items() if 1 < len(set(code)) <= min(_MOST_CLASSES, len(code) / 2)]
        if rising and codes:
            hint = f"onsets and labels are a guess. The columns of {name} count from 0, and so do the samples."
            return Guess({"onsets": rising[0], "labels": codes[-1]}, [hint])
    return Guess({}, [])


def _of_plain_arrays(variables: Variables, given: dict[str, Any]) -> Guess:
    keys, hints = guess_keys(variables, given)
    if len(axes := keys.get("axes", ())) != 2 or _OF_EVENTS & set(given):
        return Guess(keys, hints)
    if any(event_structs(variables)):  # the reader takes these
        return Guess({key: value for key, value in keys.items() if key not in _OF_EVENTS}, hints)
    if _OF_EVENTS & set(keys):
        return Guess(keys, hints)
    of_events = _of_event_matrix(variables, variables[keys["data"]].shape[axes.index("times")])
    return Guess(keys | of_events.keys, hints + of_events.hints)


def guess_for_file(path: Path, given: dict[str, Any]) -> Guess:
    """`given` holds the user's keys, which stand."""
    keys: dict[str, Any] = {}
    hints = []
    patterns = given.get("header_file")
    if "header_file" not in given and (patterns := guess_header_files(path)):
        keys["header_file"] = patterns[0] if len(patterns) == 1 else patterns
        hints.append("header_file is a guess: its variables count as the recording's. * is a part of that one's name.")
    variables = Variables(path, header_paths(path, [patterns] if isinstance(patterns, str) else patterns))
    signals = list(signals_in_structs(variables))
    if len(signals) > 1 and not given.get("data"):
        hints.append(f"data is a guess, and only one is read; the signals are {listing(signals)}.")
    header = array_header(variables, given.get("data") or next(iter(signals), None))
    guess = _of_struct(variables, header, given) if header.program else _of_plain_arrays(variables, given)
    return Guess(keys | guess.keys, hints + guess.hints)
