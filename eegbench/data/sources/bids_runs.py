"""Which files of a BIDS data set make a study, what their runs are called, and in what order they were made."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from eegbench.data.ids import natural_order, same_id
from eegbench.data.readers.bids_layout import ending_of, entities_of, folders_above, sidecars_in
from eegbench.data.readers.bids_recording import ENDINGS
from eegbench.data.readers.options import Unknown
from eegbench.data.readers.text_table import MISSING, read_table
from eegbench.data.sources.pattern import Match
from eegbench.errors import UserError, listing, suggest
from eegbench.notes import Note

ABSENT = "none"  # in `bids_entities`, for the files that lack an entity
_OF_THE_PLACE = ("sub", "ses", "run")
_OF_VERSIONS = ("desc", "proc", "rec", "space", "extension")  # files that differ only in these hold one signal
_COMPANIONS = (".json", ".eeg", ".vmrk", ".fdt", ".lock")


class Undecided(Unknown):
    """The files allow several values of `key`. `likeliest` is the one that most of them have."""

    def __init__(self, key: str, message: str, likeliest: Any = None) -> None:
        super().__init__(key, message)
        self.likeliest = likeliest


def signal_files(root: Path) -> list[Path]:
    """Those of EEG, iEEG or MEG in any format, without the later parts of a split FIF file, which the first names."""
    paths = [
        path
        for pattern in ("sub-*/*eg/sub-*", "sub-*/ses-*/*eg/sub-*")
        for path in root.glob(pattern)
        if ending_of(path).partition(".")[0] in ("eeg", "ieeg", "meg") and path.suffix.lower() not in _COMPANIONS
    ]
    firsts: dict[Path, Path] = {}
    for path in sorted(paths, key=lambda path: natural_order(path.name)):
        whole = re.sub(r"_split-\d+", "", path.name) if path.suffix.lower() == ".fif" else path.name
        firsts.setdefault(path.with_name(whole), path)
    return list(firsts.values())


def is_readable(path: Path) -> bool:
    """Whether it is EEG or iEEG in a format of the standard."""
    return path.suffix.lower() in ENDINGS and not ending_of(path).startswith("meg")


def _named(path: Path) -> dict[str, str]:
    """The entities, with the suffix and the extension as two more."""
    suffix, _, extension = ending_of(path).partition(".")
    return entities_of(path) | {"suffix": suffix, "extension": extension}


def _values(paths: Sequence[Path], key: str) -> list[str]:
    """The most frequent first."""
    return [value for value, _ in Counter(_named(path).get(key, ABSENT) for path in paths).most_common()]


def chosen_files(
    paths: Sequence[Path], tasks: Sequence[str] | None, entities: Mapping[str, Sequence[str]]
) -> list[Path]:
    """Those with the values that `bids_task` and `bids_entities` ask for."""
    for key, wanted in {**({"task": tasks} if tasks else {}), **entities}.items():
        present = sorted(_values(paths, key))
        for value in wanted:
            if not any(same_id(value, other) for other in present):
                name = "bids_task" if key == "task" and tasks else "bids_entities"
                raise UserError(f"dataset.{name}: there is no {key} {value}. {suggest(value, present)}")
        paths = [path for path in paths if any(same_id(value, _named(path).get(key, ABSENT)) for value in wanted)]
    if not tasks and "task" not in entities and len(present := _values(paths, "task")) > 1:
        raise Undecided(
            "bids_task",
            f"The data set holds several tasks. Set dataset.bids_task to one or more of: {listing(sorted(present))}.",
            present[0],
        )
    return list(paths)


def _refuse_versions(paths: Sequence[Path]) -> None:
    """With two versions of a recording, one would train and the other test."""
    groups: dict[tuple[tuple[str, str], ...], list[Path]] = {}
    for path in paths:
        identity = tuple(sorted(item for item in _named(path).items() if item[0] not in _OF_VERSIONS))
        groups.setdefault(identity, []).append(path)
    for versions in groups.values():
        if key := next((key for key in _OF_VERSIONS if len(_values(versions, key)) > 1), None):
            present = _values(paths, key)
            raise Undecided(
                "bids_entities",
                f"{versions[0].name} and {versions[1].name} are versions of one recording. Choose one, as in "
                f"dataset.bids_entities={{{key}:{present[0]}}}. The values of {key} are: {listing(present)}.",
                {key: present[0]},
            )


def _place(path: Path) -> Match:
    named, folders = entities_of(path), entities_of(Path("_".join([*path.parts[-4:-2], ""])))
    return Match(path, folders["sub"], folders.get("ses") or named.get("ses", "1"), named.get("run", "1"))


def named_runs(paths: Sequence[Path]) -> list[Match]:
    """Where files share a subject, session and run, the entities in which they differ join every run's name."""
    _refuse_versions(paths)
    matches = [_place(path) for path in paths]
    groups: dict[tuple[str, ...], list[Path]] = {}
    for match in matches:
        groups.setdefault((match.subject, match.session, match.run), []).append(match.path)
    keys = {key for group in groups.values() for key in _differing(group)}
    if not keys:
        return matches
    return [
        match._replace(run="_".join(f"{k}-{v}" for k, v in _named(match.path).items() if k in (*keys, "run")) or "1")
        for match in matches
    ]


def with_conditions(matches: Sequence[Match], always: bool = False) -> list[Match]:
    """The task or the acquisition is the condition, where the files differ in it. With `always`, one task is too."""
    paths = [match.path for match in matches]
    keys = [key for key in ("task", "acq") if len(_values(paths, key)) > 1] or (["task"] if always else [])
    return [
        match._replace(condition="_".join(_named(match.path).get(key, ABSENT) for key in keys)) for match in matches
    ]


def _differing(paths: Sequence[Path]) -> list[str]:
    keys = dict.fromkeys(key for path in paths for key in _named(path)) if len(paths) > 1 else {}
    return [key for key in keys if key not in _OF_THE_PLACE and len(_values(paths, key)) > 1]


def notes_on_the_choice(
    root: Path, every: Sequence[Path], chosen: Sequence[Match], asked: Collection[str]
) -> Iterator[Note]:
    """What was left out of `every` file unasked, and what was pooled. `asked` are the entities that a key chose."""
    if unread := [path.name for path in every if not is_readable(path)]:
        text = f"Left out {listing(unread, 4)}: dataset=bids reads EEG and iEEG in {listing(ENDINGS)}."
        yield Note(f"{text} Try dataset=files for the others.", "bids_unread_files")
    subjects = {match.subject for match in chosen}
    folders = (folder.name.removeprefix("sub-") for folder in root.glob("sub-*") if folder.is_dir())
    if without := sorted(set(folders) - subjects, key=natural_order):
        yield Note(f"Left out the subject {listing(without, 12)}, with no such recording.", "bids_subjects_without")
    paths = [match.path for match in chosen]
    for key in (key for key in _differing(paths) if key not in (*asked, "extension", "split")):
        values = _values(paths, key)
        yield Note(
            f"The files differ in {key} ({listing(values, 8)}), and each was taken as a run. If some were recorded "
            f"at the same time, or do not belong together, choose as in dataset.bids_entities={{{key}:{values[0]}}}.",
            f"bids_pooled_{key}",
        )


def tables_of_times(path: Path, root: Path) -> list[Path]:
    """The scans.tsv and sessions.tsv above a recording."""
    sidecars = (sidecar for folder in folders_above(path, root) for sidecar in sidecars_in(folder))
    return [sidecar for sidecar in sidecars if ending_of(sidecar) in ("scans.tsv", "sessions.tsv")]


def _stated_times(tables: Collection[Path], encoding: str | None) -> dict[str, str]:
    """By the name of a file without its ending, or of a session's folder."""
    times: dict[str, str] = {}
    for path in tables:
        with suppress(UserError):  # without these columns, the names give the order
            table = read_table(path, encoding, may_have_units=False)
            rows = zip(table.strings(table.find("filename") or "session_id"), table.strings("acq_time"), strict=True)
            times |= {
                re.split(r"[/\\]", name)[-1].partition(".")[0]: time
                for name, time in rows
                if time.casefold() not in MISSING
            }
    return times


def _moment(text: str, day_first: bool) -> Any:
    """NaT if it is none. A spreadsheet may have written the date its own way, or as a count of days."""
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        return pd.Timestamp("1899-12-30", tz="UTC") + pd.Timedelta(days=float(text.replace(",", ".")))
    day_first = day_first and not text[:4].isdecimal()
    return pd.to_datetime(text, format="mixed", dayfirst=day_first, errors="coerce", utc=True)


def _ordered(matches: Sequence[Match], stated: Mapping[str, str], day_first: bool) -> list[Match] | None:
    """Sessions stay whole. None if a time cannot be read."""
    times = {name: _moment(text, day_first) for name, text in stated.items()}
    if any(map(pd.isna, times.values())):
        return None
    sessions: dict[str, list[Match]] = {}
    for match in matches:
        sessions.setdefault(f"ses-{match.session}", []).append(match)
    for session, runs in sessions.items():
        if all(match.path.stem in times for match in runs):
            runs.sort(key=lambda match: times[match.path.stem])
            times.setdefault(session, times[runs[0].path.stem])
    names = sorted(sessions, key=times.__getitem__) if set(sessions) <= set(times) else sessions
    return [match for session in names for match in sessions[session]]


def in_order_of_time(matches: Sequence[Match], root: Path, encoding: str | None) -> tuple[list[Match], list[Note]]:
    """One subject's recordings by their `acq_time`, as far as the tables give it."""
    tables = sorted({table for match in matches for table in tables_of_times(match.path, root)})
    stated = _stated_times(tables, encoding)
    ordered = _ordered(matches, stated, day_first=False)
    if len(matches) > 1 and (ordered is None or ordered != _ordered(matches, stated, day_first=True)):
        text = f"The acq_time in {listing((table.name for table in tables), 3)} is unreadable or ambiguous, so the"
        return list(matches), [Note(f"{text} names give the order. Write it as 2024-01-31T09:00:00.", "bids_times")]
    if ordered is None or ordered == list(matches):
        return list(matches), []
    order = listing((f"session {match.session} run {match.run}" for match in ordered), 8)
    return ordered, [Note(f"The recordings stand in the order of their acq_time: {order}.", "bids_order", "minor")]
