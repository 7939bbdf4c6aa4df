"""What a BIDS data set recorded along with the EEG: motion, physiological recordings and EMG."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegbench.data.clocks import rising_stamps
from eegbench.data.readers.bids_layout import entities_of, inherited_sidecars, merged_json
from eegbench.data.readers.companions import with_companions
from eegbench.data.readers.text_table import MISSING, read_table
from eegbench.data.targets.side_files import recording_track
from eegbench.data.targets.timing import least_drift
from eegbench.data.tracks import Track, finite_or_nan, told_apart
from eegbench.errors import UserError, first_line
from eegbench.memory import require_memory
from eegbench.notes import Note

_ENDINGS = {"motion": ("_motion.tsv",), "emg": ("_emg.edf", "_emg.bdf")}
_PHYSIO = ("_physio.tsv.gz", "_stim.tsv.gz", "_physio.tsv")
_SAME = ("sub", "ses", "task")


class Neighbours(NamedTuple):
    """The files that were recorded along with one EEG file."""

    eeg: Path
    root: Path
    encoding: str | None = None

    def paths(self) -> list[Path]:
        session = self.eeg.parent.parent
        endings: dict[Path, tuple[str, ...]] = {self.eeg.parent: _PHYSIO, session / "beh": _PHYSIO}
        endings |= {session / datatype: ends for datatype, ends in _ENDINGS.items()}
        return [
            path
            for folder, ends in endings.items()
            for path in sorted(folder.glob(f"sub-*_task-{entities_of(self.eeg).get('task', '*')}_*"))
            if path.name.endswith(ends) and self._belongs(path)
        ]

    def _belongs(self, path: Path) -> bool:
        """Another device has acquisition labels of its own, and its file may span several runs."""
        ours, theirs = entities_of(self.eeg), entities_of(path)
        shared = ("run", "acq") if path.parent == self.eeg.parent else ("run",)
        return all(ours.get(key) == theirs.get(key) for key in _SAME) and all(
            ours[key].lstrip("0") == theirs[key].lstrip("0") for key in shared if key in ours and key in theirs
        )

    def files(self) -> list[Path]:
        """All that `tracks` may open, but for the table of scans, which is the EEG's too."""
        return [
            file
            for path in self.paths()
            for file in (*(with_companions(path) if path.suffix != ".gz" else [path]), *self._sidecars(path, ""))
        ]

    def tracks(self, wanted: Sequence[str] = ()) -> tuple[list[Track], list[UserError]]:
        """Those that can be read, and why the others cannot."""
        tracks, labels, errors = [], [], []
        for path in self.paths():
            try:
                tracks.append(self._track(path, wanted))
            except UserError as error:
                errors.append(error)
            else:
                differing = [
                    value for key, value in entities_of(path).items() if entities_of(self.eeg).get(key) != value
                ]
                labels.append("-".join(differing) or _suffix(path))
        return told_apart(tracks, labels), errors

    def _track(self, path: Path, wanted: Sequence[str]) -> Track:
        if _suffix(path) == "motion":
            return self._started(self._motion(path), path)
        if _suffix(path) == "emg":
            listed = self._sidecars(path, "channels.tsv")
            names = read_table(listed[0], self.encoding).strings("name").tolist() if listed else []
            track = recording_track(path, names or wanted)._replace(kind="emg")
            return self._started(track, path)
        return self._physio(path)

    def _sidecars(self, path: Path, ending: str) -> list[Path]:
        """The nearest first. Those of the EEG, which may stand higher up, are not another device's."""
        return [
            sidecar
            for sidecar in inherited_sidecars(path, self.root)
            if sidecar.name.endswith(ending)
            and (_suffix(sidecar) == _suffix(path) or (_suffix(sidecar) == "channels" and path.suffix != ".gz"))
            and (_suffix(sidecar) != "channels" or sidecar.parent == path.parent or "tracksys" in entities_of(sidecar))
        ]

    def _description(self, path: Path) -> dict[str, Any]:
        return merged_json(self._sidecars(path, f"{_suffix(path)}.json"), self.encoding)

    def _motion(self, path: Path) -> Track:
        description, listed = self._description(path), self._sidecars(path, "channels.tsv")
        if not listed:
            raise UserError(f"{path} has no channels.tsv beside it to name its columns. Add one.")
        channels = read_table(listed[0], self.encoding)
        names = channels.strings("name").tolist()
        values = _numbers(path, names, str(description.get("MissingValues", "")))
        units = channels.strings("units").tolist() if channels.find("units") else [""] * len(names)
        types = [kind.upper() for kind in channels.strings("type")] if channels.find("type") else []
        rate = _number(description, "SamplingFrequencyEffective") or _number(description, "SamplingFrequency")
        track = Track(tuple(names), np.zeros(0), values, path.name, "start", "motion", tuple(units))
        if "LATENCY" not in types:
            return _against_its_duration(track._replace(times=_times(values.shape[1], rate, path)), description)
        row = types.index("LATENCY")
        stamped = np.isfinite(values[row])
        latencies = values[row, stamped] / (1000 if units[row] == "ms" else 1)
        if (np.diff(latencies) < 0).any() or len(np.unique(latencies)) < 2:
            raise UserError(f"The latencies in {path} must rise from row to row, and do not. Mend its {names[row]}.")
        track = track._replace(times=rising_stamps(latencies), values=values[:, stamped])
        return track.take([other for other in range(len(names)) if other != row])

    def _physio(self, path: Path) -> Track:
        description = self._description(path)
        names, start = description.get("Columns"), _number(description, "StartTime")
        if not isinstance(names, list) or not names or start is None:
            raise UserError(f"{path} needs a JSON file beside it with Columns and StartTime. Add them.")
        names = [str(name) for name in names]
        values = _numbers(path, names)
        times = start + _times(values.shape[1], _number(description, "SamplingFrequency"), path)
        about = [description.get(name) for name in names]
        units = tuple(str(entry.get("Units", "")) if isinstance(entry, dict) else "" for entry in about)
        return Track(tuple(names), times, values, path.name, "start", units=units)

    def delay_of(self, path: Path) -> float | None:
        """The seconds from the EEG's start to this file's, if the table of scans has both."""
        starts = dict(self._starts())
        if self.eeg.name not in starts or path.name not in starts:
            return None
        return float((starts[path.name] - starts[self.eeg.name]).total_seconds())

    def _starts(self) -> Iterator[tuple[str, pd.Timestamp]]:
        for scans in inherited_sidecars(self.eeg, self.root):
            if _suffix(scans) == "scans" and scans.suffix == ".tsv":
                table = read_table(scans, self.encoding)
                if table.find("filename") and table.find("acq_time"):
                    moments = pd.to_datetime(table.strings("acq_time"), format="ISO8601", errors="coerce", utc=True)
                    names = (re.split(r"[/\\]", name)[-1] for name in table.strings("filename"))
                    yield from ((name, at) for name, at in zip(names, moments, strict=True) if pd.notna(at))

    def _started(self, track: Track, path: Path) -> Track:
        if (delay := self.delay_of(path)) is not None:
            return track._replace(times=track.times + delay, timing="start")
        return track._replace(timing="assumed").noting(
            f"scans.tsv lacks its acq_time or that of {self.eeg.name}, so both were taken to start together. "
            "dataset.target_offset can say otherwise."
        )


def _against_its_duration(track: Track, description: dict[str, Any]) -> Track:
    stated, counted = _number(description, "RecordingDuration"), len(track.times) * track.interval
    if not stated or not least_drift(track) < abs(stated - counted) or stated in (round(counted), int(counted)):
        return track
    note = (
        f"its rows last {counted:.2f} s at the stated rate, and its RecordingDuration is {stated:g} s. If its clock "
        f"drifts, set dataset.target_stretch={stated / counted:.5f}."
    )
    return track.noting(Note(note, "target_clock", "grave"))


def _suffix(path: Path) -> str:
    return path.name.rpartition("_")[2].partition(".")[0]


def _number(description: dict[str, Any], key: str) -> float | None:
    try:
        number = float(description[key])
    except (KeyError, TypeError, ValueError):
        return None
    return number if np.isfinite(number) else None


def _times(n_rows: int, rate: float | None, path: Path) -> np.ndarray:
    if not rate or rate < 0:
        raise UserError(f"{path} needs a JSON file beside it with its SamplingFrequency. Add it.")
    return np.arange(n_rows) / rate


def _numbers(path: Path, names: list[str], missing: str = "") -> np.ndarray:
    """(names, rows) of a file without a header. BIDS fixes the form, so the quick parser of pandas will do."""
    require_memory((16.0 if path.suffix == ".gz" else 4.0) * path.stat().st_size, f"Reading {path.name}", "Split it.")
    options: dict[str, Any] = {"sep": "\t", "header": None, "encoding": "utf-8-sig"}
    try:
        first = pd.read_csv(path, nrows=1, dtype=str, **options).iloc[0].tolist()
        n_skipped = int(first == names)  # drafts of the standard had a header
        # With one column, an empty line is a missing sample.
        options |= {"skiprows": n_skipped, "skip_blank_lines": len(names) > 1}
        values = pd.read_csv(path, dtype=float, na_values=[*MISSING, missing], **options).to_numpy().T
    except (ValueError, OSError, EOFError) as error:
        raise UserError(f"Cannot read {path} as numbers between tabs: {first_line(error)}. Mend the file.") from None
    if len(values) != len(names) or values.shape[1] < 2:
        raise UserError(
            f"{path} has {len(values)} columns and {values.shape[1]} rows, and its sidecar names {len(names)} columns. "
            "Mend one of them."
        )
    return finite_or_nan(values)
