"""Motor data sets through MOABB."""

import inspect
import os
import pickle
import socket
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from eegbench.data.ids import choose, natural_order
from eegbench.data.readers.companions import with_companions
from eegbench.data.readers.matlab import check_matlab
from eegbench.data.readers.mne_files import from_raw
from eegbench.data.recording import Recording
from eegbench.data.source import LabelledSource
from eegbench.errors import UserError, first_line, suggest
from eegbench.settings import Names

# MOABB moves each event to the start of the set's `interval`. Where that is not the recorded marker, this is the time
# of the cue after the marker, in seconds, from each set's description. In all other sets the marker is the cue.
CUE_AFTER_MARKER = {
    "BNCI2014_001": 2.0,
    "BNCI2014_002": 3.0,
    "BNCI2014_004": 3.0,
    "BNCI2019_001": 2.0,
    "BNCI2020_001": 0.0,
    "Nieto2022": 0.5,
    "Weibo2014": 3.0,
    "Yang2025": 0.0,
}
_MARKED_AT_MOVEMENT = ("BNCI2020_001",)


class Moabb(LabelledSource):
    """Time 0 is the cue; in a set of self-paced movements, it is the movement's onset."""

    code: str
    options: dict[str, Any] | None = None
    usual_classes: dict[str, Names] | None = None  # stand when `classes` is unset
    root: Path | None = None
    sessions: Names | None = None
    runs: Names | None = None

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

    def default_classes(self) -> dict[str, tuple[str, ...]]:
        return self.usual_classes or {name: (name,) for name in self._dataset().event_id}

    def is_timed_by_cue(self) -> bool:
        return super().is_timed_by_cue() and self.code not in _MARKED_AT_MOVEMENT

    def available_subjects(self) -> list[str]:
        return [str(subject) for subject in self._dataset().subject_list]

    def files(self, subject: str) -> list[Path]:
        dataset = self._dataset()
        # Some data sets list files that their loader never opens, so only `read` insists on them.
        with self._access(subject, skip_missing=True):
            paths = [Path(path) for path in _flatten(dataset.data_path(int(subject)))]
        return [
            file for path in paths if path.exists() for file in ([path] if path.is_dir() else with_companions(path))
        ]

    def read(self, subject: str) -> Iterator[Recording]:
        dataset = self._dataset()
        matlab_files = []
        with suppress(OSError, UserError):  # where the files are not to be had, the loader says so itself
            matlab_files = [path for path in self.files(subject) if path.suffix in (".mat", ".set") and path.is_file()]
        with self._access(subject):
            for path in matlab_files:  # MOABB's loaders hand them straight to SciPy
                check_matlab(path)
            sessions = dataset.get_data([int(subject)])[int(subject)]
        late = dataset.interval[0] - CUE_AFTER_MARKER.get(self.code, 0.0)
        every_run = sorted({run for runs in sessions.values() for run in runs}, key=natural_order)
        wanted_runs = choose("run", self.runs, every_run)
        for session in choose("session", self.sessions, sorted(sessions, key=natural_order)):
            for run in (run for run in wanted_runs if run in sessions[session]):
                origin = f"{self.code} subject {subject}, session {session}, run {run}"
                role = next((role for role in ("test", "train") if role in f"{session} {run}"), "")
                recording = from_raw(sessions[session].pop(run), origin)
                events = tuple(
                    event._replace(onset=event.onset - late, duration=max(0.0, event.duration + late))
                    if event.name in dataset.event_id
                    else event
                    for event in recording.events
                )
                yield replace(recording, events=events, session=session, run=run, role=role)

    @contextmanager
    def _access(self, subject: str, skip_missing: bool = False) -> Iterator[None]:
        """Read from `root` and nowhere else; without it, download over checked TLS."""
        from moabb.datasets import download

        retrieve = download.retrieve
        default = mne.get_config("MNE_DATA", str(Path.home() / "mne_data"))
        folder = (self.root or Path(default)).expanduser().resolve()
        if self.root and not folder.is_dir():
            raise UserError(f"dataset.root: the folder {self.root} does not exist.")

        def refuse(missing: object = "a file") -> None:
            raise UserError(
                f"{self.code} subject {subject} needs {missing}, which is not under dataset.root. "
                "Copy it there, or leave dataset.root unset to download it."
            )

        def fetch(url: str, known_hash: str | None, fname: str, path: str, **options: Any) -> str:
            if Path(path, fname).is_file() or (self.root and skip_missing):
                return str(Path(path, fname))
            if self.root:
                refuse(Path(path, fname))
            getattr(options.get("downloader"), "kwargs", {})["verify"] = True  # MOABB turns the check off
            return str(retrieve(url, known_hash, fname=fname, path=path, **options))

        with ExitStack() as stack:
            stack.enter_context(_in_environment("MNE_DATA", str(folder)))
            stack.enter_context(_replaced(download, "retrieve", fetch))
            stack.enter_context(mne.use_log_level("error"))
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            if self.root:  # some loaders have a download of their own
                stack.enter_context(_replaced(socket, "getaddrinfo", lambda *_, **__: refuse()))
                stack.enter_context(_replaced(download, "get_dataset_path", lambda *_: str(folder)))
                stack.enter_context(_without_pickles(f"A file of {self.code} subject {subject} under {folder}"))
            try:
                folder.mkdir(parents=True, exist_ok=True)
                yield
            except (UserError, MemoryError):
                raise
            except Exception as error:
                raise UserError(
                    f"MOABB cannot load {self.code} subject {subject} from {folder}: {first_line(error)}. "
                    "A file may be missing or cut off."
                ) from error


@contextmanager
def _replaced(owner: object, name: str, stand_in: object) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, stand_in)
    try:
        yield
    finally:
        setattr(owner, name, original)


@contextmanager
def _in_environment(name: str, value: str) -> Iterator[None]:
    """Afterwards the whole environment is as it was, since MOABB sets variables of its own."""
    before = dict(os.environ)
    os.environ[name] = value
    try:
        yield
    finally:
        for added in set(os.environ) - set(before):
            del os.environ[added]
        os.environ.update(before)


@contextmanager
def _without_pickles(what: str) -> Iterator[None]:
    """Some loaders let NumPy unpickle. A config chooses `root`, so the files there need not be the publisher's."""
    refusal = UserError(
        f"{what} holds Python objects, and loading those could run code. "
        "Leave dataset.root unset to download the publisher's files."
    )
    was_tried = False

    def refuse(*_: object, **__: object) -> None:
        nonlocal was_tried
        was_tried = True
        raise refusal

    with _replaced(pickle, "load", refuse):
        try:
            yield
        finally:
            if was_tried:  # a loader may have caught the error, and gone on without the file
                raise refusal


def _flatten(paths: Any) -> Iterator[Any]:
    if isinstance(paths, list | tuple | dict):
        for entry in paths.values() if isinstance(paths, dict) else paths:
            yield from _flatten(entry)
    else:
        yield getattr(paths, "fpath", paths)
