"""Refusing a key of a data set that would have no effect on its files."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from eegbench.data.readers import edf
from eegbench.data.readers.any_file import format_of
from eegbench.data.readers.event_times import EventTiming
from eegbench.errors import UserError

_ARRAYS = ({"arrays"}, ".npz and .mat files")
_FORMATS_OF = {
    **dict.fromkeys(("data", "header_file", "axes", "labels", "onsets", "start"), _ARRAYS),
    "stream": ({"xdf"}, "XDF files"),
    "reader_options": ({"mne"}, "the formats that MNE reads"),
}
_NEEDS = {  # one of these
    **dict.fromkeys(("trial_events", "n_blocks"), ("targets",)),
    **dict.fromkeys(
        ("target_mend", "target_missing", "target_wrap", "target_jumps", "target_origin"), ("targets", "derived")
    ),
}
_OF_A_SIDE_FILE = ("target_clock", "target_sfreq")
_OF_A_TRACK = ("target_offset", "target_stretch", "target_sync", "target_partial")
_SOURCES_OF_EVENTS = ("events_file", "label_column", "trigger", "labels")
_FOR_CLASSES = ("onset", "cue", "sorted_by_class", "rest")


def suits(key: str, path: Path) -> bool:
    """Whether a key of a data set has any effect on a file of this format."""
    return key not in _FORMATS_OF or format_of(path) in _FORMATS_OF[key][0]


def refuse_idle_keys(
    given: Mapping[str, Any],
    paths: Collection[Path],
    has_event_tables: bool = False,
    labelled_by_path: bool = False,
    has_neighbours: bool = False,
) -> None:
    """`given` holds the keys that are not at their defaults; `paths` has a file of each kind.

    `has_neighbours` says whether targets may lie in other files without `target_file`, as in BIDS.
    """
    given, example = {key: value for key, value in given.items() if value not in (None, (), [])}, min(paths).name
    for key in given:
        if not any(suits(key, path) for path in paths):
            raise UserError(f"dataset.{key} is for {_FORMATS_OF[key][1]}, and has no effect on {example}. Unset it.")
        if key in _NEEDS and not set(_NEEDS[key]) & set(given):
            raise UserError(f"dataset.{key} has no effect without dataset.{_NEEDS[key][0]}. Set that, or unset this.")
        if key in _FOR_CLASSES and "targets" in given:
            raise UserError(f"dataset.{key} is for classes, and has no effect with dataset.targets. Unset it.")
    _refuse_idle_timing(given, {format_of(path) for path in paths}, has_neighbours)
    if "n_blocks" in given and "trial_events" in given:
        raise UserError("dataset.n_blocks has no effect where dataset.trial_events gives the trials. Unset one.")
    if "events_column" in given and not has_event_tables:
        raise UserError(
            "dataset.events_column names a column of dataset.events_file, which is not set. "
            "For a column or channel of the recording itself, set dataset.label_column."
        )
    if not has_event_tables and (idle := list(EventTiming.among(given))):
        raise UserError(f"dataset.{idle[0]} is for the table of dataset.events_file, which is not set. Unset it.")
    has_text = has_event_tables or "target_file" in given
    if "encoding" in given and not has_text and not any(_holds_text(path) for path in paths):
        raise UserError(
            f"dataset.encoding is for tables and EDF annotations, and has no effect on {example}. Unset it."
        )
    sources = [f"dataset.{key}" for key in _SOURCES_OF_EVENTS if key in given]
    if "events_column" in given and "events_file" not in given:
        sources.append("dataset.events_column")
    if labelled_by_path:
        sources.append("{label} in dataset.pattern")
    if len(sources) > 1:
        raise UserError(f"{sources[0]} and {sources[1]} both give the events, and only one can. Keep one.")


def _refuse_idle_timing(given: Mapping[str, Any], formats: set[str], has_neighbours: bool) -> None:
    """An array file may be its own side file. XDF's streams and BIDS's neighbours bring their clocks along."""
    if "target_sync" in given and "target_stretch" in given:
        raise UserError("dataset.target_sync and dataset.target_stretch both set the pace of the target. Keep one.")
    if "target_file" in given:
        return
    idle = [*_OF_A_SIDE_FILE, *_OF_A_TRACK]
    if "targets" in given or "derived" in given:
        idle = [] if "arrays" in formats else [*_OF_A_SIDE_FILE] if has_neighbours or "xdf" in formats else idle
    if key := next((key for key in idle if key in given), None):
        raise UserError(f"dataset.{key} has no effect without dataset.target_file. Set that, or unset this.")


def _holds_text(path: Path) -> bool:
    return format_of(path) == "table" or path.suffix.lower() in edf.SUFFIXES
