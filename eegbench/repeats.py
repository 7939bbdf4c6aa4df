"""A run that was done before, with nothing changed since, is copied. That spares the seconds that torch takes to load.

Whatever is in doubt goes the long way, which gives the same files.
"""

import csv
import os
import platform
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic_core import PydanticSerializationError

from eegbench.errors import UserError
from eegbench.report.terminal import Shown, say_once
from eegbench.results.staging import check_writable, new_folder, staged, written_before
from eegbench.results.summary import FitCounts, read_summary, write_summary
from eegbench.settings import CONF, PACKAGE, digest
from eegbench.store.entries import Store, file_hash, is_whole, mark_as_used, write_entry
from eegbench.tracking.messages import Closing, Opening, name_after

_RECORD = "run.json"
_VARIABLES = ("EEGBENCH_", "CUDA_", "CC", "MPL", "MATPLOTLIB")  # how the names of those that may matter begin


class EarlierRun(BaseModel):
    """What a repeat needs besides the run's folder."""

    folder: Path
    identity: list[str]  # the words in the name of a new folder
    data: str  # the fingerprint of the data set
    entries: list[Path]  # of the store, which the run used
    why_slow: str
    shown: Shown
    logged: tuple[Opening, Closing] | None
    files: dict[str, str] = {}  # each one's hash


def entry_for(settings: Mapping[str, Any]) -> Path:
    """Its name stands for the config, the code, the installed libraries and the machine."""
    files = sorted(path for path in {*PACKAGE.rglob("*"), *CONF.rglob("*")} if path.suffix != ".pyc" and path.is_file())
    libraries = [sorted(record.name for record in Path(folder).glob("*.*-info")) for folder in sys.path]
    variables = {name: value for name, value in os.environ.items() if name.startswith(_VARIABLES)}
    machine = platform.node(), sys.version, variables
    config = repr({**settings, "out": None})  # the order of keys counts: it may be that of the classes
    key = digest(config, list(map(file_hash, files)), sorted(filter(None, libraries)), machine)
    return _store_of(settings).entry("repeats", key)


def _store_of(settings: Mapping[str, Any]) -> Store:
    return Store(Path(settings["home"]).expanduser().resolve() / "store")


def remember(entry: Path, run: EarlierRun) -> None:
    """Notes a finished run, so that the same command can copy it."""
    with suppress(OSError, PydanticSerializationError):  # the run is complete without it
        written = [run.folder / name for name in written_before(run.folder)]
        files = [path for top in written for path in (top, *top.rglob("*")) if path.is_file()]
        hashes = {path.relative_to(run.folder).as_posix(): file_hash(path) for path in files}
        record = run.model_copy(update={"files": hashes}).model_dump_json(warnings="error")
        shutil.rmtree(entry, ignore_errors=True)
        write_entry(entry, lambda folder: (folder / _RECORD).write_text(record, "utf-8"))


def _unchanged_run(entry: Path, settings: Mapping[str, Any]) -> EarlierRun | None:
    if not is_whole(entry):
        return None
    from eegbench.config.targets import source_of  # loads MNE
    from eegbench.store.fingerprints import contents_of, data_fingerprint
    from eegbench.store.opened import is_current

    with suppress(OSError, ValueError, UserError):
        run, source = EarlierRun.model_validate_json((entry / _RECORD).read_bytes()), source_of(settings["dataset"])
        if (
            not any(Path(name).is_absolute() or ".." in Path(name).parts for name in run.files)
            and all(file_hash(run.folder / name) == checksum for name, checksum in run.files.items())
            and data_fingerprint(source, contents_of(source, _store_of(settings))) == run.data
            and all(map(is_current, run.entries))
        ):
            return run
    return None


def _mark_fits_as_reused(folder: Path) -> None:
    summary = read_summary(folder)
    counts = FitCounts(trained=0, reused=summary.fits.trained + summary.fits.reused, failed=summary.fits.failed)
    changes: dict[str, object] = {"fits": counts}
    if summary.scan:
        n_jobs = summary.scan.n_jobs_run + summary.scan.n_jobs_reused
        changes["scan"] = summary.scan.model_copy(update={"n_jobs_run": 0, "n_jobs_reused": n_jobs})
    write_summary(summary.model_copy(update=changes), folder)
    with (folder / "fits.csv").open(encoding="utf-8", newline="") as file:
        rows = [row | {"reused": "True"} for row in csv.DictReader(file)]
    with (folder / "fits.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator=os.linesep)
        writer.writeheader()
        writer.writerows(rows)


def repeat(entry: Path, settings: Mapping[str, Any]) -> Path | None:
    """Gives the new run's folder, or None if the run has to be done."""
    run = _unchanged_run(entry, settings)
    if run is None:
        return None
    home, given = _store_of(settings).root.parent, settings["out"]
    out = new_folder(home / "runs", *run.identity) if given is None else Path(given).expanduser().resolve()
    check_writable(home, "home")
    check_writable(out, "out", sorted({Path(name).parts[0] for name in run.files}))
    say_once(run.why_slow)
    mark_as_used(run.entries)
    with staged(out, home / "runs") as folder:
        for name in run.files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(run.folder / name, folder / name)
        _mark_fits_as_reused(folder)
    if run.logged:
        run.logged[0].send(home, out, name_after(given))
    remember(entry, run.model_copy(update={"folder": out}))
    if run.logged:
        run.logged[1].send(home, out)
    run.shown.show(out)
    return out
