"""What the name of a BIDS file says, and which sidecars apply to it."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eegbench.data.ids import same_id
from eegbench.data.readers.companions import while_unchanged
from eegbench.errors import UserError, first_line
from eegbench.text import read_text


def entities_of(path: Path) -> dict[str, str]:
    """Such as {"sub": "01", "run": "2"}. MNE-BIDS's own function is too slow for every pair of files."""
    pairs = (part.partition("-") for part in path.name.split("_")[:-1])
    return {key: value for key, dash, value in pairs if dash}


def ending_of(path: Path) -> str:
    """What follows the entities, such as `events.tsv`."""
    return path.name.rpartition("_")[2].casefold()


@while_unchanged
def sidecars_in(folder: Path) -> list[Path]:
    """The folder's tables and JSON files."""
    names = os.listdir(folder)  # noqa: PTH208
    return sorted(folder / name for name in names if name.lower().endswith((".tsv", ".json")) and name[0] != ".")


def folders_above(path: Path, root: Path) -> list[Path]:
    """From the file's folder up to the root."""
    return [folder for folder in path.parents if folder.is_relative_to(root)]


def root_of(path: Path) -> Path | None:
    """The folder of the BIDS data set that a recording lies in, if it lies in one."""
    if "sub" not in entities_of(path) or ending_of(path).partition(".")[0] not in ("eeg", "ieeg"):
        return None
    return next((folder.parent for folder in path.parents[:3] if folder.name.startswith("sub-")), None)


def applies_to(sidecar: Path, entities: dict[str, str], ignored: Sequence[str] = ("space",)) -> bool:
    """Whether each entity of the sidecar is the recording's too. `run-1` is `run-01`."""
    parts = (part.partition("-") for part in sidecar.name.split("_")[:-1])
    return all(
        key in ignored or entities.get(key) == value or (key == "run" and same_id(entities.get(key, ""), value))
        for key, _, value in parts
    )


def inherited_sidecars(path: Path, root: Path) -> list[Path]:
    """Those that BIDS's inheritance gives the file: the nearest first, and in one folder the most specific."""
    entities = entities_of(path)
    return [
        sidecar
        for folder in folders_above(path, root)
        for sidecar in sorted(
            (sidecar for sidecar in sidecars_in(folder) if applies_to(sidecar, entities)),
            key=lambda sidecar: -sidecar.name.count("_"),
        )
    ]


def merged_json(sidecars: Sequence[Path], encoding: str | None) -> dict[str, Any]:
    """The keys of all these JSON files. Those of the first go before the others'."""
    description: dict[str, Any] = {}
    for sidecar in reversed(sidecars):
        try:
            description |= json.loads(read_text(sidecar, encoding).strip() or "{}", strict=False)
        except (ValueError, TypeError) as error:
            raise UserError(f"{sidecar} is not a JSON object: {first_line(error)}. Mend the file.") from None
    return description
