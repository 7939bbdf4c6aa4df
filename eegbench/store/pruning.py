"""`eegbench store`: the size of the store, and pruning it."""

import shutil
import time
from pathlib import Path

from eegbench.errors import UserError

KINDS = (
    "hashes",
    "trials",
    "steps",
    "fits",
    "baselines",
    "analyses",
    "figures",
    "repeats",
    "checkpoints",
    "partial",
    "slurm",
)
_DAY = 86_400


def _size(entry: Path) -> int:
    return sum(path.stat().st_size for path in (entry, *entry.rglob("*")) if path.is_file())


def describe_store(home: Path, prune_days: float | None = None) -> str:
    """Pruning takes what no run has used for that many days. Run folders and MLflow hold copies, and stay whole."""
    root = home.expanduser() / "store"
    if not root.is_dir():
        raise UserError(f"There is no store in {home}. Run eegbench train first, or pass --home.")
    if prune_days is not None and not prune_days >= 0:
        raise UserError(f"--prune takes a number of days from 0, not {prune_days}.")
    lines, total, freed = [], 0, 0
    for kind in KINDS:
        sizes = []
        for entry in sorted((root / kind).glob("*")):
            size, idle = _size(entry), (time.time() - entry.stat().st_mtime) / _DAY
            if prune_days is not None and idle >= prune_days:
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
                freed += size
            else:
                sizes.append(size)
        if sizes:
            lines.append(f"{kind:<12}{len(sizes):>8} entries{sum(sizes) / 1e6:>12,.1f} MB")
            total += sum(sizes)
    pruned = "" if prune_days is None else f"; pruning freed {freed / 1e6:,.1f} MB"
    return "\n".join([*lines, f"{root} holds {total / 1e6:,.1f} MB{pruned}."])
