"""`eegbench inspect`: what a recording holds, and a data set's YAML to start from."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from eegbench.data.readers import array_files
from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.options import Reading, Unknown
from eegbench.data.recording import Recording, amplitude_notes
from eegbench.data.sources.bids import Bids
from eegbench.errors import UserError, listing
from eegbench.settings import parse

_STAND_INS = {"sfreq": 1.0, "unit": "uV"}  # let the rest of a file be read; they are shown as unknown


def _open(path: Path, given: Mapping[str, Any]) -> tuple[list[Recording], list[str]]:
    unknown: list[str] = []
    while True:
        options = {key: _STAND_INS[key] for key in unknown} | dict(given)
        try:
            if (path / "dataset_description.json").exists():
                source = parse(Bids, options | {"name": "bids", "root": path}, "dataset")
                return source.open(source.find()[0]), unknown
            if path.is_dir() and not path.suffix:
                raise UserError(f"{path} is a folder, and not a BIDS root. Name one recording in it.")
            return read_file(path, parse(Reading, options, "dataset")), unknown
        except Unknown as error:
            if error.key not in _STAND_INS:
                raise UserError(f"{error} Here, add {error.key}=... after the file's name.") from None
            unknown.append(error.key)


def describe(path: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    recordings, unknown = _open(path, given)
    whole = replace(recordings[0], signal=np.hstack([recording.signal for recording in recordings]))
    layout = whole.layout
    broken = [name for name, row in zip(layout.names, whole.signal, strict=True) if not np.isfinite(row).all()]
    warnings = [*whole.notes, *([f"NaN or infinite values in {listing(broken)}."] if broken else [])]
    whole = replace(whole, signal=np.nan_to_num(whole.signal))
    warnings += [note for note in amplitude_notes(whole) if "unit" not in unknown or "µV" not in note]
    warnings += [f"The file marks {listing(whole.bads)} as bad; the step repair mends them."] * bool(whole.bads)
    warnings += [f"The file does not state dataset.{key}; set it in the YAML." for key in unknown]
    return {
        "n_channels": len(layout.channels),
        "sfreq": None if "sfreq" in unknown else layout.sfreq,
        "channels": layout.names,
        "events": dict(sorted(Counter(event.name for recording in recordings for event in recording.events).items())),
        "kinds": [channel.kind for channel in layout.channels],
        "unit": None if "unit" in unknown else "uV",
        "n_times": recordings[0].signal.shape[1],
        "n_epochs": len(recordings) if len(recordings) > 1 else None,
        "deviations": whole.signal.std(axis=1, dtype=float).round(3).tolist(),
        "warnings": warnings,
        "yaml": _starter(path, recordings, given, unknown),
    }


def _starter(path: Path, recordings: list[Recording], given: Mapping[str, Any], unknown: list[str]) -> str:
    is_bids = (path / "dataset_description.json").exists()
    kind = "bids" if is_bids else "arrays" if path.suffix.lower() in array_files.SUFFIXES else "files"
    where = {"root": str(path.resolve())} if is_bids else {"root": str(path.resolve().parent), "pattern": path.name}
    counts = Counter(event.name for recording in recordings for event in recording.events)
    window = {"tmin": 0.0, "tmax": 3.0}
    if len(recordings) > 1:
        start = -recordings[0].events[0].onset
        window = {"tmin": start, "tmax": start + recordings[0].duration}
    classes = {name: name for name in sorted(name for name, _ in counts.most_common(8))} or "???"
    content = {
        "defaults": [kind, "_self_"],
        **where,
        **given,
        **dict.fromkeys(unknown, "???"),
        **window,
        "classes": classes,
    }
    hints = [
        "Save as my_data.yaml, fill in any ???, and run: eegbench train dataset=my_data.yaml",
        *(["In pattern, {subject}, {session} and {run} stand for the parts of the path that vary."] * (not is_bids)),
        "classes maps your names to events; keep those to decode."
        if counts
        else "There are no events: see events_file, {label} or targets in the manual.",
    ]
    return "".join(f"# {hint}\n" for hint in hints) + yaml.safe_dump(
        content, sort_keys=False, allow_unicode=True, default_flow_style=None
    )


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def inspect(path: Path, given: Mapping[str, Any], form: str = "text") -> str:
    found = describe(path.expanduser(), given)
    if form != "text":
        return json.dumps(found, indent=2) if form == "json" else str(found["yaml"])
    rate, unit = found["sfreq"], "µV" if found["unit"] else "of unknown unit"
    length = (
        f"{found['n_times'] / rate:.4g} s at {rate:g} Hz" if rate else f"{found['n_times']} samples at an unknown rate"
    )
    lines = [
        f"{path.name}: {found['n_channels']} channels, "
        + f"{found['n_epochs']} epochs of " * bool(found["n_epochs"])
        + length
    ]
    for kind in dict.fromkeys(found["kinds"]):
        rows = [row for row, own in enumerate(found["kinds"]) if own == kind]
        size = f", deviation {np.median([found['deviations'][row] for row in rows]):.3g} {unit}" * (
            kind not in ("stim", "misc")
        )
        lines.append(f"{kind} ({len(rows)}{size}): {listing([found['channels'][row] for row in rows], 256)}")
    lines.append("Events: " + listing((f"{name[:40]} ({count})" for name, count in found["events"].items()), 40))
    return _printable("\n".join([*lines, *(f"Warning: {text}" for text in found["warnings"]), "", found["yaml"]]))
