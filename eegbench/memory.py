"""How much memory there is, refusing work that cannot fit in it, and how often garbage is collected."""

import gc
from pathlib import Path

import psutil

from eegbench.errors import UserError


def total_memory() -> int:
    """Of the machine, or of the container, the Slurm job or `ulimit -v` if that is less."""
    limits = [psutil.virtual_memory().total]
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap)
    try:
        group = Path("/sys/fs/cgroup", Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
        files = [folder / "memory.max" for folder in (group, *group.parents)]
        limits += [int(text) for file in files if file.exists() and (text := file.read_text().strip()).isdecimal()]
    except OSError:
        pass
    return int(min(limits))


def require_memory(n_bytes: float, what: str, mend: str) -> None:
    if n_bytes > 1e8 and n_bytes > (there := total_memory()):
        raise UserError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, and there are {there / 1e9:.1f} GB. {mend}"
        )


def collect_garbage_rarely() -> None:
    """Tables and figures make many objects, and few of them are garbage. For processes that are eegbench's own."""
    gc.set_threshold(50_000)
