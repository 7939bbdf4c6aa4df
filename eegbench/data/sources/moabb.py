"""Motor data sets through MOABB."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from eegbench.data.ids import choose, natural_order
from eegbench.data.readers.companions import with_companions
from eegbench.data.readers.matlab import check_matlab
from eegbench.data.recording import Recording
from eegbench.data.sources import moabb_runs
from eegbench.data.sources.moabb_access import NotDownloaded, access
from eegbench.data.sources.moabb_sets import MARKED_AT_MOVEMENT, SORTED_BY_CLASS
from eegbench.data.targets.source import TargetSource
from eegbench.errors import UserError, first_line, suggest
from eegbench.settings import Names


class Moabb(TargetSource):
    """Time 0 is the cue; in a set of self-paced movements, it is the movement's onset."""

    code: str
    options: dict[str, Any] | None = None
    usual_classes: dict[str, Names] | None = None  # stand when `classes` is unset
    root: Path | None = None
    sessions: Names | None = None
    runs: Names | None = None
    sorted_by_class: bool | None = None  # unset, what is known of the set

    @model_validator(mode="wrap")
    @classmethod
    def _with_usual_window(cls, values: Any, handler: Callable[[Any], Self]) -> Self:
        """An unset `tmin` or `tmax` is that of the set's own interval."""
        if not isinstance(values, dict) or None not in (values.get("tmin"), values.get("tmax")):
            return handler(values)
        given = {key: value for key, value in values.items() if key not in ("tmin", "tmax") or value is not None}
        draft = cls.model_validate({"tmin": 0, "tmax": 0} | given)
        try:
            tmin, tmax = moabb_runs.window_of(draft._dataset(), draft.code)
        except UserError:  # it comes again at the first use, and there pydantic does not reword it
            return handler(given)
        return handler({"tmin": tmin, "tmax": tmax} | given)

    def _dataset(self) -> Any:
        import moabb.datasets  # takes seconds

        known = {
            name: kind
            for name, kind in vars(moabb.datasets).items()
            if inspect.isclass(kind) and issubclass(kind, moabb.datasets.base.BaseDataset)
        }
        if self.code not in known:
            raise UserError(f"dataset.code: MOABB has no data set {self.code}. {suggest(self.code, known)}")
        options = dict(self.options or {})
        if "return_all_modalities" in inspect.signature(known[self.code]).parameters:
            options.setdefault("return_all_modalities", True)  # the audit wants the EOG
        try:
            dataset: Any = known[self.code](**options)
        except (TypeError, ValueError) as error:
            raise UserError(f"dataset.options do not suit {self.code}: {first_line(error)}") from error
        if dataset.paradigm != "imagery":
            raise UserError(f"dataset.code: {self.code} is a {dataset.paradigm} data set, not a motor one.")
        return dataset

    def _access(self, dataset: Any, subject: str, skip_missing: bool = False) -> AbstractContextManager[None]:
        return access(dataset, f"{self.code} subject {subject}", self.root, skip_missing)

    def default_classes(self) -> dict[str, tuple[str, ...]]:
        return self.usual_classes or {name: (name,) for name in self._dataset().event_id}

    def is_timed_by_cue(self) -> bool:
        return super().is_timed_by_cue() and self.code not in MARKED_AT_MOVEMENT

    def is_sorted_by_class(self) -> bool:
        if self.sorted_by_class is None:
            return self.code in SORTED_BY_CLASS and not self.targets
        return self.sorted_by_class

    def available_subjects(self) -> list[str]:
        """Under a root, those whose files are there."""
        everyone = [str(subject) for subject in self._dataset().subject_list]
        if self.root is None or self.subjects is not None:
            return everyone
        return list(filter(self._has_files, everyone)) or everyone

    def _has_files(self, subject: str) -> bool:
        try:
            return bool(self.files(subject))
        except NotDownloaded:
            return False

    def files(self, subject: str) -> list[Path]:
        dataset = self._dataset()
        # Some data sets list files that their loader never opens, so only `read` insists on them.
        with self._access(dataset, subject, skip_missing=True):
            paths = [Path(path) for path in _flatten(dataset.data_path(int(subject)))]
        return [
            file for path in paths if path.exists() for file in ([path] if path.is_dir() else with_companions(path))
        ]

    def read(self, subject: str) -> Iterator[Recording]:
        dataset = self._dataset()
        matlab_files = []
        with suppress(OSError, UserError):  # where the files are not to be had, the loader says so itself
            matlab_files = [path for path in self.files(subject) if path.suffix in (".mat", ".set") and path.is_file()]
        with self._access(dataset, subject):
            for path in matlab_files:  # MOABB's loaders hand them straight to SciPy
                check_matlab(path)
            sessions = moabb_runs.load_runs(dataset, int(subject))
        every_run = sorted({run for runs in sessions.values() for run in runs}, key=natural_order)
        wanted_runs = choose("run", self.runs, every_run)
        for session in choose("session", self.sessions, sorted(sessions, key=natural_order)):
            for run in (run for run in wanted_runs if run in sessions[session]):
                origin = f"{self.code} subject {subject}, session {session}, run {run}"
                role = next((role for role in ("test", "train") if role in f"{session} {run}"), "")
                raw = sessions[session].pop(run)
                with self._access(dataset, subject):
                    recording = moabb_runs.as_recording(raw, dataset, self.code, origin)
                    if self.targets:
                        recording = moabb_runs.for_targets(recording, raw, dataset, self.code)
                    else:
                        recording = moabb_runs.for_classes(recording, self.code)
                yield self.with_targets(replace(recording, session=session, run=run, role=role))

    def annotate(self, recording: Recording) -> Recording:
        if self.targets:  # a named set's `onset` is for its classes
            return recording
        if self.onset is None:
            names = [name for names in (self.classes or self.default_classes()).values() for name in names]
            note = moabb_runs.window_note(recording, self.code, names, (self.tmin, self.tmax))
            recording = recording.noting(note) if note else recording
        return super().annotate(recording)


def _flatten(paths: Any) -> Iterator[Any]:
    if isinstance(paths, list | tuple | dict):
        for entry in paths.values() if isinstance(paths, dict) else paths:
            yield from _flatten(entry)
    else:
        yield getattr(paths, "fpath", paths)
