"""The notes by which eegbench knows a home that this user has run in, and the code that they ran there.

A note's name is a hash of its text and of the inode and creation time of the file `stamp` beside it. No copy or
archive keeps those, so notes that came from someone else count for nothing.
"""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from eegbench.settings import digest
from eegbench.trust.calls import Call
from eegbench.trust.modules import import_root

_NOTES = ".own"
_NO_CALL = Call("")  # its note only says that the home is the user's


def _note_name(home: Path, text: str) -> str:
    stamp = (home / _NOTES / "stamp").lstat()
    if hasattr(os, "getuid") and stamp.st_uid != os.getuid():
        raise PermissionError(f"{home} is another user's")
    return f"{digest(stamp.st_ino, stamp.st_ctime_ns, text)}.json"


def note_run(home: Path, calls: Iterable[Call]) -> None:
    """Note that the user has run these calls in this home, and the folders that their code came from."""
    with suppress(OSError):  # the run is complete without it
        (home / _NOTES).mkdir(exist_ok=True)
        with suppress(FileExistsError):
            (home / _NOTES / "stamp").touch(exist_ok=False)
        for call in [_NO_CALL, *calls]:
            if call.package == "eegbench" and not call.paths:
                continue
            root = import_root(call.package) if call.target else None
            text = json.dumps([call.target, call.paths, str(root) if root else None])
            (home / _NOTES / _note_name(home, text)).write_text(text, "utf-8")


def calls_run_in(home: Path) -> dict[Call, Path | None]:
    """What the user has run in this home, each with the folder that it was imported from. The latest note wins."""
    calls: dict[Call, Path | None] = {}
    with suppress(OSError, ValueError):
        notes = [path for path in (home / _NOTES).glob("*.json") if path.is_file()]
        for note in sorted(notes, key=lambda path: path.stat().st_mtime_ns):
            text = note.read_text("utf-8")
            if note.name == _note_name(home, text):
                target, paths, root = json.loads(text)
                calls[Call(target, tuple(paths))] = Path(root) if root else None
    return calls


def is_own_home(home: Path) -> bool:
    """Whether this user has finished a run in it."""
    return _NO_CALL in calls_run_in(home)
