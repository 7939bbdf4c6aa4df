"""Finding the signal, labels and axes among the variables of a .mat or .npz file, where shapes and names allow it."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.array_labels import is_one_hot

_MOST_CLASSES, _FEWEST_ONSETS = 20, 3
_LABEL_NAME = re.compile(
    r"(^|[._])(y|labels?|class(es|labels?)?|targets?|conditions?|trialinfo|markers?)($|[._\d])", re.I
)
_TIME_NAME = re.compile(r"(^|\.)(t|times?|timestamps?)$", re.IGNORECASE)
_ONSET_NAME = re.compile(r"onset|start|begin", re.IGNORECASE)
_PART = re.compile(r"train|test|valid|eval", re.IGNORECASE)


class Guess(NamedTuple):
    """The keys of a data set that an array file suggests, and hints for the user who checks them."""

    keys: dict[str, Any]  # a key that cannot be told is left out
    hints: list[str]


def _vectors(variables: Variables) -> dict[str, np.ndarray]:
    shapes = variables.shapes
    return {
        name: np.ravel(variables[name])
        for name, shape in shapes.items()
        if shape and max(shape) == math.prod(shape) > 1
    }


def _best(candidates: list[str], data: str) -> str | None:
    """The only candidate; or the only one of the signal's own part (train, test) or with a label's usual name."""
    part = [word.casefold() for word in _PART.findall(data)]
    tests = (lambda name: [word.casefold() for word in _PART.findall(name)] == part, _LABEL_NAME.search)
    for test in tests:
        candidates = list(filter(test, candidates)) or candidates
    return candidates[0] if len(candidates) == 1 else None


def _is_like_labels(values: np.ndarray) -> bool:
    is_whole = values.dtype.kind in "US" or (values.dtype.kind in "fiub" and not (np.nan_to_num(values) % 1).any())
    return is_whole and 1 < len(np.unique(values)) <= min(_MOST_CLASSES, len(values) / 2)


def _is_like_names(values: np.ndarray) -> bool:
    return values.dtype.kind in "US" and len(set(values.tolist())) == len(values)


def _time_axis(signal: np.ndarray, axes: list[int]) -> int | None:
    """Of two axes: the far longer one, or else the one along which the values change far less."""
    short, long = sorted(axes, key=lambda axis: signal.shape[axis])
    if signal.shape[long] > max(256, 2 * signal.shape[short]) or signal.shape[long] >= 8 * signal.shape[short]:
        return long
    corner = np.nan_to_num(signal[tuple(slice(128) for _ in signal.shape)].astype(float))
    bends = {axis: np.abs(np.diff(corner, 2, axis)).mean() if corner.shape[axis] > 2 else np.inf for axis in axes}
    return long if 2 * bends[long] < bends[short] else None


def _axes(signal: np.ndarray, known: dict[str, int | None]) -> list[str] | None:
    """`known` has the length of each axis that another variable shows."""
    places: dict[str, int] = {}
    for name, length in known.items():
        if signal.shape.count(length) == 1 and signal.shape.index(length) not in places.values():
            places[name] = signal.shape.index(length)
    if signal.ndim == 3 and "trials" not in places:
        return None
    rest = [axis for axis in range(signal.ndim) if axis not in places.values()]
    if len(rest) == 2:
        if (along := _time_axis(signal, rest)) is None:
            return None
        places["times"] = along
    for name in ("channels", "times"):
        places.setdefault(name, next((axis for axis in range(signal.ndim) if axis not in places.values()), -1))
    return sorted(places, key=places.__getitem__)


def _of_events(variables: Variables, data: str, n_times: int, vectors: dict[str, np.ndarray]) -> dict[str, Any]:
    per_sample = [name for name, vector in vectors.items() if len(vector) == n_times and _is_like_labels(vector)]
    if labels := _best(per_sample, data):
        return {"labels": labels}
    onsets = [
        name
        for name, vector in vectors.items()
        if vector.dtype.kind in "fiu" and len(vector) < n_times / 4 and not (vector % 1).any()
        and np.diff(vector.astype(float)).min() >= 0 and n_times / 4 < vector[-1] <= n_times
    ]  # fmt: skip
    onsets = list(filter(_ONSET_NAME.search, onsets)) or onsets
    if len(onsets) != 1:
        return {}
    labels = _best(_label_candidates(variables, vectors, (len(vectors[onsets[0]]),)), data)
    if labels and labels != onsets[0]:
        return {"labels": labels, "onsets": onsets[0]}
    return {"onsets": onsets[0]} if len(vectors[onsets[0]]) >= _FEWEST_ONSETS else {}


def _label_candidates(variables: Variables, vectors: dict[str, np.ndarray], lengths: tuple[int, ...]) -> list[str]:
    found = [name for name, vector in vectors.items() if len(vector) in lengths and _is_like_labels(vector)]
    matrices = (
        name for name, shape in variables.shapes.items() if shape and len(shape) == 2 and min(shape) <= _MOST_CLASSES
    )
    return found + [name for name in matrices if any(is_one_hot(variables[name], length) for length in lengths)]


def guess_keys(variables: Variables, given: dict[str, Any]) -> Guess:
    """`given` holds the user's keys, which stand."""
    sizes = {
        name: math.prod(shape)
        for name, shape in variables.shapes.items()
        if shape and len(shape) in (2, 3) and sorted(shape)[-2] > 1 and variables[name].dtype.kind in "fiu"
    }
    largest = sorted(sizes, key=lambda name: (not re.search("train", name, re.IGNORECASE), -sizes[name]))
    largest = [name for name in largest if sizes[name] > max(sizes.values()) / 10] if sizes else []
    ties = [
        name
        for name in largest
        if sizes[name] == sizes[largest[0]] and _PART.findall(name) == _PART.findall(largest[0])
    ]
    data = given.get("data") or (largest[0] if len(ties) == 1 else None)
    if data not in sizes:
        return Guess({}, [])
    signal, vectors = variables[data], _vectors(variables)
    keys: dict[str, Any] = {"data": data}
    hints = [
        f"data is a guess; {name} {variables.shapes[name]} could be a signal too."
        for name in largest[:4]
        if name != data
    ]
    names = [name for name, vector in vectors.items() if len(vector) in signal.shape and _is_like_names(vector)]
    times = [vector for name, vector in vectors.items() if len(vector) in signal.shape and _TIME_NAME.search(name)]
    known = {
        "channels": len(vectors[names[0]]) if len(names) == 1 else None,
        "times": len(times[0]) if len(times) == 1 else None,
    }
    labels = None
    if signal.ndim == 3:
        labels = given.get("labels") or _best(_label_candidates(variables, vectors, signal.shape), data)
    if labels:
        keys["labels"] = labels
        known = {"trials": max(variables.shapes.get(labels.partition(":")[0]) or [0]), **known}
    axes = given.get("axes") or _axes(signal, known)
    if axes is None or len(axes) != signal.ndim or "times" not in axes:
        return Guess(keys, hints)
    keys["axes"] = list(axes)
    if len(names) == 1 and "channels" in axes and known["channels"] == signal.shape[list(axes).index("channels")]:
        keys["channel_names"] = names
    if signal.ndim == 2 and not {"labels", "onsets", "targets"} & set(given):
        keys |= _of_events(variables, data, signal.shape[list(axes).index("times")], vectors)
    elif signal.ndim == 3 and len(times) == 1 and times[0].dtype.kind == "f" and -30 < times[0][0] < times[0][-1] < 100:
        keys["start"] = round(float(times[0][0]), 6)
    if (signal >= 0).all() and not (signal % 1).any() and np.median(signal) < 10 and (signal == 0).mean() > 0.05:
        keys["unit"] = "counts"
        hints.append("The signal holds small whole numbers, so it is taken for counts, such as those of spikes.")
    return Guess(keys, hints)
