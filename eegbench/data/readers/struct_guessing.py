"""The keys for an array file: from what its structs and the files beside it state, and else from a guess."""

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
    start = 0.0 if 0 < -start <= end + 0.01 else start
    return {"tmin": round(float(start), 6), "tmax": round(float(end), 6)} if start < end else {}


def _of_struct(variables: Variables, header: ArrayHeader, given: dict[str, Any]) -> Guess:
    keys: dict[str, Any] = {"data": header.data}
    hints = [f"This is {header.program}'s layout. The rate, channels and times are read from it."]
    if header.labels and "labels" not in given:
        of_labels = _class_column(variables, header.labels)
        keys, hints = keys | of_labels.keys, hints + of_labels.hints
    elif header.starts is None and not {"labels", "onsets"} & set(given) and not any(event_structs(variables)):
        triggers = [name for name in variables.shapes if name.rpartition(".")[2] == "TRIG"]
        if triggers and (classes := triggers[0].replace("TRIG", "Classlabel")) in variables.shapes:
            keys |= {"onsets": triggers[0], "labels": classes}
        else:
            guessed = guess_keys(variables, given | {"data": header.data, "axes": header.axes}).keys
            keys |= {key: guessed[key] for key in ("labels", "onsets") if key in guessed}
    return Guess(keys | _shared_window(header), hints)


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
    guess = _of_struct(variables, header, given) if header.program else guess_keys(variables, given)
    if not header.program and not {"labels", "onsets"} & set(given) and any(event_structs(variables)):
        is_continuous = "trials" not in guess.keys.get("axes", ())
        kept = {key: value for key, value in guess.keys.items() if not is_continuous or key not in ("labels", "onsets")}
        guess = guess._replace(keys=kept)
    return Guess(keys | guess.keys, hints + guess.hints)
