"""Reading every file of a folder for `eegbench inspect`, and keeping only a digest of each."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from eegbench.commands.starter_yaml import Found
from eegbench.data.breaks import break_note, is_bad, stretches, with_breaks
from eegbench.data.checks import amplitude_notes
from eegbench.data.label_leaks import signal_hashes
from eegbench.data.readers.any_file import format_of, read_file
from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.array_guessing import guess_keys
from eegbench.data.readers.event_tables import with_listed_events
from eegbench.data.readers.options import Unknown
from eegbench.data.recording import Recording
from eegbench.data.sources.bids import Bids
from eegbench.data.sources.files import Files
from eegbench.data.sources.guessing import guess_pattern
from eegbench.data.sources.own import OwnData
from eegbench.data.sources.pattern import Match, find_files
from eegbench.data.targets.candidates import Candidate, candidate_targets
from eegbench.errors import UserError, listing
from eegbench.report.file_digests import FileDigest
from eegbench.settings import parse

_STAND_INS = {"sfreq": 1.0, "unit": "uV"}  # let the rest of a file be read; they are shown as unknown
_RATE_OF_EMG = 1000.0
_FOLDER_FORMATS = (".ds", ".mff", ".mefd")
_EVENT_TABLES = ("{stem}_events.tsv", "{stem}_events.csv")
_MOST_SAMPLES_IN_A_SPECTRUM = 100_000


@dataclass
class Survey:
    """What has been found out about the files so far."""

    found: Found
    keys: dict[str, Any]  # the user's, and those that were guessed
    hints: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)  # keys that the files leave open
    first: list[Recording] = field(default_factory=list)  # of the first file that could be read
    candidates: list[Candidate] = field(default_factory=list)  # what could be a target of that file
    files: list[FileDigest] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)  # path → why

    def relative(self, match: Match) -> str:
        return match.path.relative_to(self.found.root).as_posix()

    def source(self) -> OwnData:
        values = {key: _STAND_INS[key] for key in self.unknown} | self.keys | {"name": "files", "root": self.found.root}
        if self.found.pattern is None:
            return parse(Bids, values, "dataset")
        return parse(Files, values | {"pattern": self.found.pattern}, "dataset")


def _find(path: Path, given: Mapping[str, Any]) -> Found:
    if (path / "dataset_description.json").exists():
        return Found(path, None, parse(Bids, {**given, "name": "bids", "root": path}, "dataset").matches())
    if path.is_dir() and path.suffix.lower() not in _FOLDER_FORMATS:
        pattern = given.get("pattern") or guess_pattern(path)
        return Found(path, pattern, find_files(path, pattern))
    if not path.exists():
        raise UserError(f"The file {path} does not exist.")
    return Found(path.parent, path.name, [Match(path)])


def _guess(survey: Survey) -> None:
    path = survey.found.matches[0].path
    if format_of(path) == "arrays":
        guess = guess_keys(Variables(path), survey.keys)
        survey.keys, survey.hints = guess.keys | survey.keys, guess.hints
    elif survey.found.pattern and not {"events_file", "label_column", "trigger"} & set(survey.keys):
        beside = (name for name in _EVENT_TABLES if path.with_name(name.format(stem=path.stem)).is_file())
        if table := next(beside, None):
            survey.keys["events_file"] = table


def _open(survey: Survey, source: OwnData, match: Match) -> list[Recording]:
    recordings = list(source.open(match)) if isinstance(source, Bids) else read_file(match.path, source)
    recordings = [source.with_kinds(recording) for recording in recordings]
    if not source.events_file:
        return recordings
    table = source.side_file("events_file", match)
    return [with_listed_events(recording, table, source.events_column, source.encoding) for recording in recordings]


def _warnings(whole: Recording, unknown: list[str]) -> Iterator[str]:
    yield from (note.removeprefix(f"{whole.origin}: ") for note in whole.notes)
    if note := break_note(whole):
        yield note.replace(whole.origin, "It", 1)
    present = whole.signal if whole.missing is None else whole.signal[:, ~whole.missing]
    if broken := [whole.layout.names[row] for row in whole.layout.brain if not np.isfinite(present[row]).all()]:
        yield f"NaN or infinite values in {listing(broken)}."
    if not whole.layout.brain:
        yield "No channel is known to be EEG. Name the kinds in dataset.channel_kinds."
    elif present.size:
        finite = replace(whole, signal=np.nan_to_num(present, posinf=0, neginf=0))
        yield from amplitude_notes(finite, unit_is_known="unit" not in unknown)
    if whole.bads:
        yield f"The file marks {listing(whole.bads)} as bad; the step repair mends them."


def _digest(survey: Survey, match: Match, recordings: list[Recording], with_spectrum: bool) -> FileDigest:
    first, sfreq = with_breaks(recordings[0]), recordings[0].layout.sfreq
    whole = first
    if len(recordings) > 1:
        notes = tuple(dict.fromkeys(note for recording in recordings for note in recording.notes))
        joined = np.hstack([recording.signal for recording in recordings])
        whole = replace(first, signal=joined, notes=notes, missing=None)
    starts = np.cumsum([0, *(recording.duration for recording in recordings)])
    events = [
        event._replace(onset=event.onset + start)
        for recording, start in zip(recordings, starts, strict=False)
        for event in recording.events
    ]
    finite = np.nan_to_num(whole.signal, posinf=0, neginf=0)
    spectrum = None
    spans = stretches(whole) if with_spectrum and whole.layout.brain else []
    if spans:
        start, stop = max(spans, key=lambda span: span[1] - span[0])
        stretch = finite[whole.layout.brain, start : min(stop, start + _MOST_SAMPLES_IN_A_SPECTRUM)].astype(float)
        frequencies, power = signal.welch(
            stretch, sfreq, nperseg=min(stop - start, first.signal.shape[1], max(64, round(2 * sfreq)))
        )
        spectrum = frequencies[1:], np.median(power, axis=0)[1:]
    present = finite if whole.missing is None or whole.missing.all() else finite[:, ~whole.missing]
    return FileDigest(
        path=survey.relative(match),
        subject=match.subject,
        session=match.session,
        run=match.run,
        label=match.label,
        layout=whole.layout,
        n_times=first.signal.shape[1],
        n_epochs=len(recordings) if first.is_epoch else None,
        events=[event for event in events if not is_bad(event)],
        bad_spans=list(filter(is_bad, events)),
        lost=Counter(event.name for recording in recordings for event in recording.lost),
        breaks=[start / sfreq for start, _ in stretches(first)[1:]],
        deviations=present.std(axis=1, dtype=float),
        spectrum=spectrum,
        signal_hash=next(iter(signal_hashes(recordings).values()), None),
        warnings=list(dict.fromkeys(_warnings(whole, survey.unknown))),
    )


def _candidates(survey: Survey, source: OwnData, match: Match, recording: Recording) -> list[Candidate]:
    """Without a rate, times count samples. Raw EMG is then known only at a rate that EMG could have."""
    if "sfreq" not in survey.unknown:
        return candidate_targets(source, match, recording)
    tracks = tuple(track._replace(times=track.times / _RATE_OF_EMG) for track in recording.tracks)
    fast = replace(recording, layout=recording.layout.model_copy(update={"sfreq": _RATE_OF_EMG}), tracks=tracks)
    found = candidate_targets(source, match, fast)
    return [candidate._replace(times=candidate.times * _RATE_OF_EMG, notes=()) for candidate in found]


def _stand_in(survey: Survey, key: str) -> None:
    """For a key that a file leaves open. A rate is taken from the files before it, if they agree."""
    rates = {file.layout.sfreq for file in survey.files}
    if key == "sfreq" and len(rates) == 1:
        survey.keys["sfreq"] = rates.pop()
        survey.hints.append("Only some files state their rate. sfreq takes it to hold for all.")
    else:
        survey.unknown.append(key)


def survey_of(path: Path, given: Mapping[str, Any], with_spectra: bool = False) -> Survey:
    """Read each recording under `path`. One that cannot be read is noted, and stops no other."""
    survey = Survey(_find(path, given), {key: value for key, value in given.items() if key != "pattern"})
    _guess(survey)
    source = survey.source()
    source.check_keys([survey.found.matches[0].path])
    for match in survey.found.matches:
        while True:
            try:
                recordings = _open(survey, source, match)
                digest = _digest(survey, match, recordings, with_spectra)
                if not survey.first:
                    survey.first, survey.candidates = recordings, _candidates(survey, source, match, recordings[0])
                survey.files.append(digest)
            except Unknown as error:
                if error.key in _STAND_INS and error.key not in (*survey.unknown, *survey.keys):
                    _stand_in(survey, error.key)
                    source = survey.source()
                    continue
                survey.unreadable[survey.relative(match)] = f"{error} Here, add {error.key}=... after the file's name."
            except UserError as error:
                survey.unreadable[survey.relative(match)] = str(error)
            break
    if not survey.files:
        raise UserError(next(iter(survey.unreadable.values())))
    return survey
