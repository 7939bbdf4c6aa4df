"""`eegbench inspect`: what a recording, or a folder of them, holds."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegbench.commands.left_out import channels_left_out, files_left_out, subjects_without
from eegbench.commands.onset_checks import onset_warnings
from eegbench.commands.proposals import by_place, likely_classes, repeated_events
from eegbench.commands.starter_yaml import starter_yaml
from eegbench.commands.survey import Survey, survey_of
from eegbench.data.readers.building import VOLTAGE_KINDS
from eegbench.data.targets.candidates import Candidate
from eegbench.errors import UserError, listing
from eegbench.notes import Note
from eegbench.report.file_digests import FileDigest, differences, shared_warnings

_MOST_WARNINGS = 25


def _markers(survey: Survey) -> Counter[str]:
    return Counter(event.name for file in survey.files for event in file.events)


def _onset_warnings(survey: Survey, events: Counter[str]) -> list[str]:
    """Where there is one kind of event, it is proposed as the onset of a movement."""
    names, first = repeated_events(events), survey.files[0]
    if len(names) != 1 or {"sfreq", "events_unit"} & set(survey.unknown) or survey.keys.get("onset"):
        return []
    onsets = [event.onset for event in first.events if event.name == names[0]]
    where = f"{first.path}: " if len(survey.files) > 1 else ""
    return [where + text for text in onset_warnings(names[0], onsets, survey.candidates)]


def _caveats(survey: Survey, warnings: Sequence[str], classes: list[list[str]]) -> Iterator[str]:
    yield from files_left_out(survey)
    yield from channels_left_out(survey.files)
    yield from subjects_without(survey.files, classes)
    grave_enough = [text for text in warnings if not _is_minor(text)]
    yield from (f"Warning: {text}" for text in grave_enough[:_MOST_WARNINGS])
    if len(grave_enough) > _MOST_WARNINGS:
        yield f"{len(grave_enough) - _MOST_WARNINGS} more warnings are in the output of --json and --html."


def _is_minor(text: str) -> bool:
    return isinstance(text, Note) and text.gravity == "minor"


def _yaml(survey: Survey, events: Counter[str], warnings: Sequence[str]) -> str:
    keys, hints = {**survey.keys, **dict.fromkeys(survey.unknown, "???")}, list(survey.hints)
    names = Counter(tuple(file.layout.names) for file in survey.files)
    if len(names) > 1 and len({len(channels) for channels in names}) == 1 and not set.intersection(*map(set, names)):
        keys.setdefault("channel_names", list(names.most_common(1)[0][0]))
        hints.append("The files call their channels differently. channel_names takes them to stand in the same order.")
    shortest = None if "sfreq" in survey.unknown else min(file.seconds for file in survey.files)
    if "unit" in survey.unknown and survey.files[0].brain:
        size = np.median(list(survey.files[0].brain.values()))
        hints.append(f"unit is V, mV, uV or nV. The signal's deviation is {size:.3g}; raw EEG's is 5 to 500 uV.")
    caveats = partial(_caveats, survey, warnings)
    return starter_yaml(survey.found, survey.first, events, keys, hints, shortest, survey.candidates, caveats)


def _about_target(target: Candidate, rate_known: bool) -> dict[str, Any]:
    known = target.values[np.isfinite(target.values)]
    is_timed = rate_known and len(target.times) > 1
    return {
        **{key: getattr(target, key) for key in ("name", "origin", "unit", "keys")},
        "sfreq": round(float(1 / np.median(np.diff(target.times))), 3) if is_timed else None,
        "seconds": [round(float(time), 3) for time in target.times[[0, -1]]] if is_timed else None,
        "range": [float(known.min()), float(known.max())] if known.size else None,
        "missing": round(1 - known.size / max(1, target.values.size), 4),
    }


def _target_lines(targets: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """A line for each file or stream."""
    for origin in dict.fromkeys(target["origin"] for target in targets):
        group = [target for target in targets if target["origin"] == origin]
        rate, seconds = group[0]["sfreq"], group[0]["seconds"]
        timing = f" ({rate:.4g} Hz, from {seconds[0]:.4g} to {seconds[1]:.4g} s)" if rate else ""
        yield f"Possible targets in {origin}{timing}: {listing((target['name'] for target in group), 40)}"
    if targets:
        yield "With --html, a page draws them beside the signal."


def _about(file: FileDigest, rate_known: bool) -> dict[str, Any]:
    return {
        **{key: getattr(file, key) for key in ("path", "subject", "session", "run", "n_times", "n_epochs", "warnings")},
        "sfreq": file.layout.sfreq if rate_known else None,
        "seconds": file.seconds if rate_known else None,
        "n_channels": len(file.layout.channels),
        "events": file.counts,
        "lost_events": dict(file.lost),
        "breaks": file.breaks,
    }


def _about_each(survey: Survey, rate_known: bool) -> Iterator[dict[str, Any]]:
    """A file that holds several subjects, sessions or runs comes once for each."""
    read = {(file.path, file.subject, file.session, file.run): file for file in survey.files}
    for match in survey.found.matches:
        place = {"path": survey.relative(match), "subject": match.subject, "session": match.session, "run": match.run}
        file = read.get((place["path"], match.subject, match.session, match.run))
        yield _about(file, rate_known) if file else place | {"error": survey.unreadable[place["path"]]}


def _described(survey: Survey) -> dict[str, Any]:
    first, rate_known = survey.files[0], "sfreq" not in survey.unknown
    events: Counter[str] = Counter()
    durations: dict[str, list[float]] = {}
    for file in survey.files:
        events.update(file.counts)
        for event in (*file.events, *file.bad_spans):
            durations.setdefault(event.name, []).append(event.duration)
    warnings = [f"{path} cannot be read. {why}" for path, why in survey.unreadable.items()]
    warnings += [*differences(survey.files), *shared_warnings(survey.files)]
    warnings += dict.fromkeys(note for target in survey.candidates for note in target.notes)
    markers = _markers(survey)
    warnings += _onset_warnings(survey, markers)
    warnings.sort(key=lambda text: not (isinstance(text, Note) and text.gravity == "grave"))
    yaml = _yaml(survey, markers, warnings)
    warnings += [f"The file does not state dataset.{key}; set it in the YAML." for key in survey.unknown]
    return {
        "n_channels": len(first.layout.channels),
        "sfreq": first.layout.sfreq if rate_known else None,
        "channels": first.layout.names,
        "events": first.counts,
        "all_events": dict(sorted(events.items())),
        "durations": {name: round(float(np.median(durations[name])), 3) for name in sorted(events)},
        "kinds": [channel.kind for channel in first.layout.channels],
        "unit": None if "unit" in survey.unknown else "counts" if survey.keys.get("unit") == "counts" else "uV",
        "n_times": first.n_times,
        "n_epochs": first.n_epochs,
        "deviations": first.deviations.round(3).tolist(),
        "targets": [_about_target(target, rate_known) for group in by_place(survey.candidates) for target in group],
        "warnings": warnings,
        "files": list(_about_each(survey, rate_known)),
        "yaml": yaml,
    }


def describe(path: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    """Channels, rate, `events` and `targets` are the first file's. The rest covers every file."""
    return _described(survey_of(path, given))


def _as_text(found: Mapping[str, Any], yaml: str) -> str:
    files, rate, lines = found["files"], found["sfreq"], []
    read = [file for file in files if "error" not in file]
    if len(files) > 1:
        ids = {key: dict.fromkeys(file[key] for file in files) for key in ("subject", "session", "run")}
        seconds = [file["seconds"] for file in read] if rate else []
        lengths = f", of {min(seconds):.4g} to {max(seconds):.4g} s" if seconds else ""
        lines += [
            f"{len(files)} recordings{lengths}",
            *(f"{key}s ({len(names)}): {listing(names)}" for key, names in ids.items()),
            "",
        ]
    length = (
        f"{found['n_times'] / rate:.4g} s at {rate:g} Hz" if rate else f"{found['n_times']} samples at an unknown rate"
    )
    epochs = f"{found['n_epochs']} epochs of " if found["n_epochs"] else ""
    first = "The first, " if len(files) > 1 else ""
    lines.append(f"{first}{read[0]['path']}: {found['n_channels']} channels, {epochs}{length}")
    for kind in dict.fromkeys(found["kinds"]):
        rows = [row for row, row_kind in enumerate(found["kinds"]) if row_kind == kind]
        deviation = np.median([found["deviations"][row] for row in rows])
        unit = {"uV": "µV", "counts": "counts"}.get(found["unit"], "of unknown unit")
        size = f", deviation {deviation:.3g} {unit}" if kind in VOLTAGE_KINDS else ""
        lines.append(f"{kind} ({len(rows)}{size}): {listing([found['channels'][row] for row in rows], 256)}")
    lasting = {
        name: f", {seconds:.3g} s long" if seconds and rate else "" for name, seconds in found["durations"].items()
    }
    counts = (f"{name[:40]} ({n}{lasting[name]})" for name, n in found["all_events"].items())
    lines.append(f"Events{' in all files' if len(files) > 1 else ''}: {listing(counts, 40)}")
    lines += _target_lines(found["targets"])
    lines += [f"{'Note' if _is_minor(text) else 'Warning'}: {text}" for text in found["warnings"][:_MOST_WARNINGS]]
    more = len(found["warnings"]) - _MOST_WARNINGS
    if more > 0:
        lines.append(f"{more} more warnings are in the output of --json and --html.")
    text = "\n".join([*lines, "", yaml])
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text)


def _write_html(survey: Survey, found: Mapping[str, Any], title: str, html: Path) -> None:
    from eegbench.report.inspect_page import survey_page, targets_section
    from eegbench.report.page import write_single_page  # matplotlib takes a second

    classes = likely_classes(_markers(survey))
    rate_known = "sfreq" not in survey.unknown
    targets = [target for group in by_place(survey.candidates) for target in group]
    section = targets_section(survey.first[0], targets, rate_known)
    page = survey_page(title, survey.files, classes, found["warnings"], found["yaml"], rate_known, [section])
    write_single_page(page, html)


def inspect(path: Path, given: Mapping[str, Any], form: str = "text", html: Path | None = None) -> str:
    """With `html`, also writes a page to that file."""
    if html is not None and (html.suffix.lower() not in (".html", ".htm") or html.is_dir()):
        raise UserError(f"--html takes the name of the page to write, which ends in .html, and not {html}.")
    survey = survey_of(path.expanduser(), given, with_spectra=html is not None)
    found = _described(survey)
    if html is not None:
        _write_html(survey, found, f"What {path.resolve().name} holds", html.expanduser())
    if form == "text":
        yaml = _yaml(survey, _markers(survey), warnings=())  # those stand above it
        return _as_text(found, yaml) + (f"\nPage: {html}" if html else "")
    return json.dumps(found, indent=2) if form == "json" else str(found["yaml"])
