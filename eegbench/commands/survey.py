"""Reading every file of a folder for `eegbench inspect`, and keeping only a digest of each."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from eegbench.commands.event_sources import guess_events_file, guess_label_column
from eegbench.commands.starter_yaml import Found
from eegbench.data.breaks import break_note, is_bad, stretches, with_breaks
from eegbench.data.checks import amplitude_notes
from eegbench.data.label_leaks import signal_hashes
from eegbench.data.profiles import cap_notes
from eegbench.data.readers.any_file import format_of
from eegbench.data.readers.bids_layout import entities_of, root_of
from eegbench.data.readers.event_tables import with_listed_events
from eegbench.data.readers.event_times import EventTiming
from eegbench.data.readers.mne_files import is_named_as_epochs
from eegbench.data.readers.options import Unknown
from eegbench.data.readers.struct_guessing import guess_for_file
from eegbench.data.recording import Recording
from eegbench.data.sources.bids import Bids
from eegbench.data.sources.bids_runs import Undecided, is_readable
from eegbench.data.sources.files import Files
from eegbench.data.sources.guessing import guess_pattern
from eegbench.data.sources.own import OwnData
from eegbench.data.sources.pattern import Match, find_files
from eegbench.data.targets.candidates import Candidate, candidate_targets
from eegbench.errors import UserError, listing
from eegbench.notes import Note
from eegbench.report.file_digests import FileDigest
from eegbench.settings import merged, parse

# These let the rest of a file be read, and are shown as unknown. In the smallest unit, no event lies past the end.
_STAND_INS = {"sfreq": 1.0, "unit": "uV", "events_unit": "us", "events_origin": 0}
_RATE_OF_EMG = 1000.0
_FOLDER_FORMATS = (".ds", ".mff", ".mefd")
_OF_BIDS = "dataset_description.json"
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
    is_folder: bool = True

    def relative(self, match: Match) -> str:
        return match.path.relative_to(self.found.root).as_posix()

    def source(self) -> OwnData:
        values = {key: _STAND_INS[key] for key in self.unknown} | self.keys | {"name": "files", "root": self.found.root}
        if self.found.pattern is None:
            return parse(Bids, values, "dataset")
        return parse(Files, values | {"pattern": self.found.pattern}, "dataset")


def _find(path: Path, given: Mapping[str, Any]) -> Survey:
    """For BIDS the matches are left to the source."""
    keys = {key: value for key, value in given.items() if key != "pattern"}
    if (path / _OF_BIDS).exists():
        return Survey(Found(path, None, []), keys)
    if path.is_dir() and path.suffix.lower() not in _FOLDER_FORMATS:
        pattern = given.get("pattern") or guess_pattern(path)
        matches = find_files(path, pattern)
        roots = {root_of(match.path) if is_readable(match.path) else None for match in matches}
        if (
            "pattern" not in given
            and len(roots) == 1
            and (root := roots.pop())
            and (root / _OF_BIDS).exists()
            and root.is_relative_to(path)
        ):
            return Survey(Found(root, None, []), keys, [f"Only the BIDS data set in {root.name} was looked at."])
        return Survey(Found(path, pattern, matches), keys)
    if not path.exists():
        raise UserError(f"The file {path} does not exist.")
    if (root := root_of(path.absolute())) and (root / _OF_BIDS).exists() and is_readable(path):
        hint = "bids_entities chooses this one file of a BIDS data set. For all of it, inspect its folder."
        return Survey(Found(root, None, []), {"bids_entities": entities_of(path)} | keys, [hint], is_folder=False)
    return Survey(Found(path.parent, path.name, [Match(path)]), keys, is_folder=False)


def _guess(survey: Survey) -> None:
    _, pattern, matches = survey.found
    if pattern is None:
        return
    if format_of(matches[0].path) == "arrays":
        guess = guess_for_file(matches[0].path, survey.keys)
        survey.keys, survey.hints = guess.keys | survey.keys, guess.hints
    elif is_named_as_epochs(matches[0].path) and "label_column" not in survey.keys and not matches[0].label:
        guess = guess_label_column(matches[0].path)
        survey.keys, survey.hints = guess.keys | survey.keys, guess.hints
        return
    if {"events_file", "label_column", "trigger", "labels", "onsets"} & set(survey.keys) or matches[0].label:
        return
    if "trials" not in survey.keys.get("axes", ()) and (table := guess_events_file(pattern, matches)):
        survey.keys["events_file"] = table
        survey.hints.append("events_file is a guess. Its events stand in place of the recording's own.")


def _settle_matches(survey: Survey) -> OwnData:
    """The recordings as a run would take them. Of several tasks or versions, the most frequent is taken."""
    while True:
        source = survey.source()
        try:
            matches = [match for subject in source.subject_ids() for match in source.matches(subject)]
        except Undecided as error:
            chosen = merged(survey.keys, {error.key: error.likeliest})
            if chosen == survey.keys:
                raise
            survey.keys = chosen
            survey.hints.append(f"{error.key} is a guess, and leaves out the other files. {error}")
        else:
            survey.found = survey.found._replace(matches=matches)
            return source


def _open(source: OwnData, match: Match) -> list[Recording]:
    recordings = [source.with_kinds(recording) for recording in source.open(match)]
    recordings[0] = replace(recordings[0], notes=(*recordings[0].notes, *cap_notes(recordings)))
    if not source.events_file:
        return recordings
    table = source.side_file("events_file", match)
    return [
        with_listed_events(recording, table, source.events_column, source.encoding, timing=source)
        for recording in recordings
    ]


def _warnings(whole: Recording, unknown: list[str]) -> Iterator[str]:
    for note in whole.notes:
        text = note.removeprefix(f"{whole.origin}: ")
        yield Note(text, note.kind, note.gravity) if isinstance(note, Note) else text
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
        text = f"It marks {listing(whole.bads)} as bad. train interpolates such channels or leaves them out"
        yield Note(f"{text}; see dataset.bad_channels.", "marked_channels")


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


def _may_stand_in(survey: Survey, key: str) -> bool:
    """Where other tables have given their events, the fault is this one's."""
    is_its_fault = key in EventTiming.model_fields and bool(survey.files)
    return key in _STAND_INS and key not in (*survey.unknown, *survey.keys) and not is_its_fault


def _stand_in(survey: Survey, error: Unknown) -> None:
    """For a key that a file leaves open. A rate is taken from the files before it, if they agree."""
    key, rates = error.key, {file.layout.sfreq for file in survey.files}
    if key in EventTiming.model_fields:
        survey.hints.append(str(error))
    if key == "sfreq" and len(rates) == 1:
        survey.keys["sfreq"] = rates.pop()
        survey.hints.append("Only some files state their rate. sfreq takes it to hold for all.")
    else:
        survey.unknown.append(key)


def survey_of(path: Path, given: Mapping[str, Any], with_spectra: bool = False) -> Survey:
    """Read each recording under `path`. One that cannot be read is noted, and stops no other."""
    survey = _find(path, given)
    _guess(survey)
    source = _settle_matches(survey)
    for match in survey.found.matches:
        while True:
            try:
                recordings = _open(source, match)
                digest = _digest(survey, match, recordings, with_spectra)
                if not survey.first:
                    survey.first, survey.candidates = recordings, _candidates(survey, source, match, recordings[0])
                survey.files.append(digest)
            except Unknown as error:
                if _may_stand_in(survey, error.key):
                    _stand_in(survey, error)
                    source = survey.source()
                    continue
                survey.unreadable[survey.relative(match)] = f"{error} Here, add {error.key}=... after the file's name."
            except UserError as error:
                survey.unreadable[survey.relative(match)] = str(error)
            break
    if not survey.files:
        raise UserError(next(iter(survey.unreadable.values())))
    return survey
