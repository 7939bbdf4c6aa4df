"""What the name of a BIDS file says, and which sidecars apply to it."""

import os
from pathlib import Path

from eegbench.data.readers.companions import while_unchanged


def entities_of(path: Path) -> dict[str, str]:
    """Such as {"sub": "01", "run": "2"}. MNE-BIDS's own function is too slow for every pair of files."""
    pairs = (part.partition("-") for part in path.name.split("_")[:-1])
    return {key: value for key, dash, value in pairs if dash}


@while_unchanged
def sidecars_in(folder: Path) -> list[Path]:
    """The folder's tables and JSON files."""
    return sorted(folder / name for name in os.listdir(folder) if name.endswith((".tsv", ".json")))  # noqa: PTH208


def folders_above(path: Path, root: Path) -> list[Path]:
    """From the file's folder up to the root."""
    return [folder for folder in path.parents if folder.is_relative_to(root)]


def inherited_sidecars(path: Path, root: Path) -> list[Path]:
    """Those that BIDS's inheritance gives the file, the nearest first."""
    entities = set(path.name.split("_")[:-1])
    return [
        sidecar
        for folder in folders_above(path, root)
        for sidecar in sidecars_in(folder)
        if {part for part in sidecar.name.split("_")[:-1] if not part.startswith("space-")} <= entities
    ]
