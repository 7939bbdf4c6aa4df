"""Where MOABB's loaders may read, and when they may download."""

import os
import pickle
import socket
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import mne

from eegbench.errors import UserError, first_line


class NotDownloaded(UserError):
    """A file that a subject needs is not there."""


@contextmanager
def access(dataset: Any, what: str, root: Path | None, skip_missing: bool = False) -> Iterator[None]:
    """Read from `root` and nowhere else; without it, download over checked TLS. `what` names the set and subject."""
    from moabb.datasets import download

    retrieve = download.retrieve
    default = mne.get_config("MNE_DATA", str(Path.home() / "mne_data"))
    folder = (root or Path(default)).expanduser().resolve()
    if root and not folder.is_dir():
        raise UserError(f"dataset.root: the folder {root} does not exist.")

    def refuse(missing: object = "a file") -> None:
        raise NotDownloaded(
            f"{what} needs {missing}, which is not under dataset.root. "
            "Copy it there, or leave dataset.root unset to download it."
        )

    def fetch(url: str, known_hash: str | None, fname: str, path: str, **options: Any) -> str:
        if Path(path, fname).is_file() or (root and skip_missing):
            return str(Path(path, fname))
        if root:
            refuse(Path(path, fname))
        getattr(options.get("downloader"), "kwargs", {})["verify"] = True  # MOABB turns the check off
        return str(retrieve(url, known_hash, fname=fname, path=path, **options))

    with ExitStack() as stack:
        stack.enter_context(_in_environment("MNE_DATA", str(folder)))
        stack.enter_context(replaced(download, "retrieve", fetch))
        stack.enter_context(replaced(download, "file_hash", lambda _: None))  # it would compare a file with itself
        stack.enter_context(mne.use_log_level("error"))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        if root:  # some loaders have a download of their own
            stack.enter_context(_in_environment("MOABB_DOWNLOAD_PROVIDER", "upstream"))
            stack.enter_context(replaced(socket, "getaddrinfo", lambda *_, **__: refuse()))
            stack.enter_context(replaced(download, "get_dataset_path", lambda *_: str(folder)))
            stack.enter_context(_without_pickles(f"A file of {what} under {folder}"))
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if dataset.nemar_id:  # MOABB's own `download()` fills this folder, which the provider `upstream` ignores
                mirror = download.nemar_store(dataset.code, dataset.nemar_id) / "sourcedata"
                stack.enter_context(replaced(dataset, "_sourcedata_store", lambda: mirror))
                stack.enter_context(download.active_sourcedata_store(mirror))
            yield
        except (UserError, MemoryError):
            raise
        except Exception as error:
            kind = NotDownloaded if isinstance(error, FileNotFoundError) else UserError
            raise kind(
                f"MOABB cannot load {what} from {folder}: {first_line(error)}. A file may be missing or cut off."
            ) from error


@contextmanager
def replaced(owner: object, name: str, stand_in: object) -> Iterator[None]:
    """For a while, an attribute of a module or object is another."""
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

    with replaced(pickle, "load", refuse):
        try:
            yield
        finally:
            if was_tried:  # a loader may have caught the error, and gone on without the file
                raise refusal
