"""`eegbench inspect`: what a recording, or a folder of them, holds."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegbench.data.checks import amplitude_notes
from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.options import Reading, Unknown
from eegbench.data.recording import Recording
from eegbench.data.sources.bids import Bids
from eegbench.data.sources.guessing import guess_pattern
from eegbench.data.sources.pattern import Match, find_files
from eegbench.errors import UserError, listing
from eegbench.settings import parse
from eegbench.study.starter import Found, starter_yaml

_STAND_INS = {"sfreq": 1.0, "unit": "uV"}  # let the rest of a file be read; they are shown as unknown
_FOLDER_FORMATS = (".ds", ".mff", ".mefd")


def _find(path: Path, given: Mapping[str, Any]) -> Found:
    if (path / "dataset_description.json").exists():
        return Found(path, None, _bids(path, given).find())
    if path.is_dir() and path.suffix.lower() not in _FOLDER_FORMATS:
        pattern = guess_pattern(path)
        return Found(path, pattern, find_files(path, pattern))
    return Found(path.parent, path.name, [Match(path)])


def _bids(root: Path, keys: Mapping[str, Any]) -> Bids:
    return parse(Bids, {**keys, "name": "bids", "root": root}, "dataset")


def _open_first(found: Found, given: Mapping[str, Any]) -> tuple[list[Recording], list[str]]:
    """Also gives the keys that the file leaves open."""
    unknown: list[str] = []
    while True:
        options = {key: _STAND_INS[key] for key in unknown} | dict(given)
        try:
            if found.pattern is None:
                return _bids(found.root, options).open(found.matches[0]), unknown
            return read_file(found.matches[0].path, parse(Reading, options, "dataset")), unknown
        except Unknown as error:
            if error.key not in _STAND_INS:
                raise UserError(f"{error} Here, add {error.key}=... after the file's name.") from None
            unknown.append(error.key)


def _warnings(whole: Recording, unknown: list[str]) -> list[str]:
    warnings = list(whole.notes)
    if broken := [
        name for name, row in zip(whole.layout.names, whole.signal, strict=True) if not np.isfinite(row).all()
    ]:
        warnings.append(f"NaN or infinite values in {listing(broken)}.")
    notes = amplitude_notes(replace(whole, signal=np.nan_to_num(whole.signal)))
    warnings += [note for note in notes if "unit" not in unknown or "µV" not in note]
    if whole.bads:
        warnings.append(f"The file marks {listing(whole.bads)} as bad; the step repair mends them.")
    return warnings + [f"The file does not state dataset.{key}; set it in the YAML." for key in unknown]


def describe(path: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    """Of a folder: its files, and the content of the first."""
    found = _find(path, given)
    recordings, unknown = _open_first(found, given)
    whole = replace(recordings[0], signal=np.hstack([recording.signal for recording in recordings]))
    events = Counter(event.name for recording in recordings for event in recording.events)
    return {
        "n_channels": len(whole.layout.channels),
        "sfreq": None if "sfreq" in unknown else whole.layout.sfreq,
        "channels": whole.layout.names,
        "events": dict(sorted(events.items())),
        "durations": {
            name: round(float(np.median([e.duration for own in recordings for e in own.events if e.name == name])), 3)
            for name in sorted(events)
        },
        "kinds": [channel.kind for channel in whole.layout.channels],
        "unit": None if "unit" in unknown else "uV",
        "n_times": recordings[0].signal.shape[1],
        "n_epochs": len(recordings) if len(recordings) > 1 else None,
        "deviations": np.nan_to_num(whole.signal).std(axis=1, dtype=float).round(3).tolist(),
        "warnings": _warnings(whole, unknown),
        "files": [
            {
                "path": m.path.relative_to(found.root).as_posix(),
                "subject": m.subject,
                "session": m.session,
                "run": m.run,
            }
            for m in found.matches
        ],
        "yaml": starter_yaml(found, recordings, events, {**given, **dict.fromkeys(unknown, "???")}),
    }


def _as_text(found: Mapping[str, Any]) -> str:
    files, rate, lines = found["files"], found["sfreq"], []
    if len(files) > 1:
        ids = {key: dict.fromkeys(file[key] for file in files) for key in ("subject", "session", "run")}
        lines += [f"{len(files)} recordings", *(f"{key}s ({len(own)}): {listing(own)}" for key, own in ids.items()), ""]
    length = (
        f"{found['n_times'] / rate:.4g} s at {rate:g} Hz" if rate else f"{found['n_times']} samples at an unknown rate"
    )
    epochs = f"{found['n_epochs']} epochs of " if found["n_epochs"] else ""
    first = "The first, " if len(files) > 1 else ""
    lines.append(f"{first}{files[0]['path']}: {found['n_channels']} channels, {epochs}{length}")
    for kind in dict.fromkeys(found["kinds"]):
        rows = [row for row, own in enumerate(found["kinds"]) if own == kind]
        deviation, unit = (
            np.median([found["deviations"][row] for row in rows]),
            "µV" if found["unit"] else "of unknown unit",
        )
        size = "" if kind in ("stim", "misc") else f", deviation {deviation:.3g} {unit}"
        lines.append(f"{kind} ({len(rows)}{size}): {listing([found['channels'][row] for row in rows], 256)}")
    lasting = {name: f", {seconds:.3g} s long" if seconds else "" for name, seconds in found["durations"].items()}
    lines.append("Events: " + listing((f"{name[:40]} ({n}{lasting[name]})" for name, n in found["events"].items()), 40))
    text = "\n".join([*lines, *(f"Warning: {text}" for text in found["warnings"]), "", found["yaml"]])
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def inspect(path: Path, given: Mapping[str, Any], form: str = "text") -> str:
    found = describe(path.expanduser(), given)
    if form == "text":
        return _as_text(found)
    return json.dumps(found, indent=2) if form == "json" else str(found["yaml"])
