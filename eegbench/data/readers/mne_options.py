"""Which arguments `dataset.reader_options` may pass to MNE's readers.

The options come from stored decoders and from other people's configs too, so they must only steer how a file is read.
MNE takes a text for `preload` as the name of a file to overwrite, and a later version may add more of that kind.
So an option is refused unless it is listed here, with a value of the kind listed.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from eegbench.errors import UserError, suggest


class _Kind(NamedTuple):
    description: str
    admits: Callable[[Any], bool]


def _one_or_a_list(*types: type) -> Callable[[Any], bool]:
    def admits(value: Any) -> bool:
        entries = value if isinstance(value, list | tuple) else [value]
        return all(isinstance(entry, types) for entry in entries)

    return admits


def _is_units(value: Any) -> bool:
    return all(isinstance(unit, str) for unit in (value.values() if isinstance(value, Mapping) else [value]))


_SWITCH = _Kind("true or false", lambda value: isinstance(value, int) and value in (0, 1))
_NUMBER = _Kind("a number", lambda value: isinstance(value, int | float))
_TEXT = _Kind("a text", lambda value: isinstance(value, str))
_SWITCH_OR_TEXT = _Kind("true, false or a text", lambda value: isinstance(value, int | str))
_NAMES = _Kind("a name, a number or a list of them", _one_or_a_list(str, int))
_UNITS = _Kind("a unit, or a unit for each channel", _is_units)
_FILE_TO_READ = _Kind("the name of a file", _one_or_a_list(str, Path, bool))
_MAPPING = _Kind("a mapping", lambda value: isinstance(value, Mapping))


def _table(*rows: tuple[_Kind, str]) -> dict[str, _Kind]:
    return {name: kind for kind, names in rows for name in names.split()}


_OPTIONS = _table(
    (_SWITCH, "preload infer_types exclude_after_unique ignore_marker_types recompute_n_samples events_as_annotations"),
    (_SWITCH, "add_head_trans allow_unknown_format standardize_names clean_names apply_offsets find_overlaps"),
    (_NUMBER, "scale sfreq stimthresh overlap_threshold"),
    (_TEXT, "encoding uint16_codec montage_units data_format date_format header on_split_missing on_bad_hpi_match"),
    (_TEXT, "password impedance_annotation channel_naming event_key saturated optode_frame precision ch_type slope"),
    (_TEXT, "stim_code system_clock"),
    (_SWITCH_OR_TEXT, "allow_maxshield proj verbose"),
    (_NAMES, "eog ecg emg misc stim stim_channel include exclude bipolars bad_coils create_annotations"),
    (_UNITS, "units"),
    (_FILE_TO_READ, "mrk elp hsp pos_fname"),
    (_MAPPING, "overrides"),
)
# What `overrides` may correct in a BrainVision header.
_OVERRIDES = _table(
    (_NUMBER, "n_channels sfreq"),
    (_TEXT, "units_fallback data_orientation data_format binary_format"),
    (_NAMES, "ch_names"),
    (_FILE_TO_READ, "data_fname marker_fname"),
)


def _check(options: Mapping[str, Any], allowed: Mapping[str, _Kind], prefix: str, path: Path) -> None:
    refusal = f"dataset.reader_options does not suit {path}:"
    for name, value in options.items():
        if name not in allowed:
            raise UserError(f"{refusal} {prefix}{name} is not an allowed option. {suggest(name, sorted(allowed))}")
        if value is not None and not allowed[name].admits(value):
            raise UserError(f"{refusal} {prefix}{name} must be {allowed[name].description}, not {value!r}.")


def checked_options(options: Mapping[str, Any] | None, path: Path) -> dict[str, Any]:
    """The options for reading `path`, unless one of them might do more than steer the reading."""
    options = dict(options or {})
    _check(options, _OPTIONS, "", path)
    _check(options.get("overrides") or {}, _OVERRIDES, "overrides.", path)
    return options


def files_in_options(options: Mapping[str, Any] | None, path: Path) -> list[Path]:
    """The other files that the options make a reader open, when it reads `path`."""
    options = checked_options(options, path)
    overrides = options.get("overrides") or {}
    files = []
    for given, kinds, folder in ((options, _OPTIONS, Path()), (overrides, _OVERRIDES, path.parent)):
        for name, value in given.items():
            if kinds[name] is _FILE_TO_READ:
                entries = value if isinstance(value, list | tuple) else [value]
                files += [folder / entry for entry in entries if isinstance(entry, str | Path)]
    return files
