"""A run's folder appears whole or not at all."""

import json
import os
import platform
import shutil
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import psutil

from eegbench.errors import UserError

MARKER = ".eegbench.json"  # lists what eegbench wrote here, so that it replaces nothing else


def new_folder(parent: Path, *words: str) -> Path:
    """A name that no folder has yet, from the time and these words."""
    name = "-".join("".join(letter if letter.isalnum() else "_" for letter in word) for word in words)
    return parent / "-".join(filter(None, [f"{datetime.now():%Y%m%d-%H%M%S}", name, uuid.uuid4().hex[:4]]))


def written_before(folder: Path) -> list[str]:
    """The names at the top of the folder that eegbench wrote."""
    try:
        names = json.loads((folder / MARKER).read_bytes())
        return [name for name in names if name == Path(name).name and name not in ("", "..")]
    except (OSError, ValueError, TypeError):
        return []


def check_writable(folder: Path, key: str, names: Sequence[str] = ()) -> None:
    """Refuses a folder that cannot be written, or in which one of `names` is somebody else's. `key` named it."""
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise UserError(f"{key}: {nearest} is not a folder that you can write in. Choose another.")
    ours = written_before(folder)
    if foreign := [name for name in names if (folder / name).exists() and name not in ours]:
        raise UserError(f"{key}: {folder} holds a {foreign[0]} that eegbench did not write. Choose another folder.")


def _config_of(folder: Path) -> bytes | None:
    return (folder / "config.yaml").read_bytes() if (folder / "config.yaml").exists() else None


def _link_or_copy(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # another disk, or one without links
        shutil.copy2(source, target)


def _put_aside(folder: Path, names: Sequence[str], aside: Path) -> None:
    """The copy appears in one step while the old run is still whole, so a kill leaves at least one complete run."""
    unfinished = aside.with_name(f".{aside.name}")
    unfinished.mkdir(parents=True)
    shutil.copyfile(folder / MARKER, unfinished / MARKER)
    for name in names:
        if (folder / name).is_dir():
            shutil.copytree(folder / name, unfinished / name, copy_function=_link_or_copy)
        elif (folder / name).exists():
            _link_or_copy(folder / name, unfinished / name)
    unfinished.rename(aside)
    print(f"{folder} held a run with other settings. That is now in {aside}.", file=sys.stderr)


@contextmanager
def staged(folder: Path, attic: Path | None = None) -> Iterator[Path]:
    """Gives a hidden folder to write in. At the end its files take the place of an earlier run's in `folder`.

    An earlier run with another config moves to a new folder in `attic`.
    """
    parent = folder if folder.is_dir() else folder.parent
    prefix = f".partial-{platform.node()}-"
    for left in parent.glob(f"{prefix}*"):  # by runs that were killed
        owner = left.name.removeprefix(prefix)
        if owner.isdecimal() and (int(owner) == os.getpid() or not psutil.pid_exists(int(owner))):
            shutil.rmtree(left, ignore_errors=True)
    staging = parent / f"{prefix}{os.getpid()}"
    staging.mkdir(parents=True)
    try:
        yield staging
        # summary.json goes first and comes last: a folder that has one is complete.
        names = sorted((path.name for path in staging.iterdir()), key=lambda name: name == "summary.json")
        old = written_before(folder)
        (staging / MARKER).write_text(json.dumps(sorted({*names, *old})))
        if not folder.exists():
            staging.rename(folder)
            return
        if attic and "config.yaml" in old and _config_of(folder) not in (None, _config_of(staging)):
            _put_aside(folder, old, new_folder(attic, "replaced", folder.name))
        (staging / MARKER).replace(folder / MARKER)
        for name in sorted({*old, *names}, key=lambda name: name != "summary.json"):
            if (folder / name).exists():
                (folder / name).rename(staging / f"old-{name}")
        for name in names:
            (staging / name).rename(folder / name)
        (folder / MARKER).write_text(json.dumps(names))
    finally:
        shutil.rmtree(staging, ignore_errors=True)
