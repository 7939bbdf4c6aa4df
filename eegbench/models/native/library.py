"""Compiles the C files of this folder for this processor at the first use, and calls into it."""

import ctypes
import hashlib
import importlib.util
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import torch

SOURCE = Path(__file__).with_name("kernels.c")
_SOURCES, _HEADERS = (sorted(SOURCE.parent.glob(pattern)) for pattern in ("*.c", "*.h"))
_PLAIN_TYPES = (torch.Tensor, torch.nn.Parameter)
_FLAGS = ("-O3", "-shared", "-fPIC", "-ffp-contract=fast", "-fno-math-errno")


def _processor() -> str:
    """Nodes of a cluster share a cache, but not always their instructions."""
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    return platform.machine() + next(
        (line for line in lines if line.startswith(("flags", "Features"))), platform.node()
    )


def cache_folder() -> Path:
    """Where eegbench keeps what holds for this machine, whatever the study."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "eegbench")


def compiler() -> str | None:
    return shutil.which(os.environ.get("CC", "cc"))


def _compilers() -> list[list[str]]:
    """The system's, and the one in the wheel ziglang. Without Xcode, macOS's `cc` only offers to install that."""
    cc = compiler()
    system = [[cc]] if cc and os.name == "posix" else []
    zig = [[sys.executable, "-m", "ziglang", "cc"]] if importlib.util.find_spec("ziglang") else []
    return zig + system if sys.platform == "darwin" and "CC" not in os.environ else system + zig


def _compile(target: Path, tuning: str) -> bool:
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        built, environment = (
            Path(folder, target.name),
            os.environ | {"ZIG_GLOBAL_CACHE_DIR": folder, "ZIG_LOCAL_CACHE_DIR": folder},
        )
        for program in _compilers():
            command = [*program, *_FLAGS, *tuning.split(), *map(str, _SOURCES), "-lm", "-o", str(built)]
            if not subprocess.run(command, capture_output=True, env=environment).returncode:
                built.replace(target)
                return True
    return False


def why_slow() -> str:
    """Why the kernels cannot be used on this CPU; empty if they can."""
    if library() is not None:
        return ""
    if os.environ.get("EEGBENCH_NATIVE") == "0":
        return "EEGBENCH_NATIVE=0 is set"
    if importlib.util.find_spec("ziglang"):
        return "the C compiler failed"
    trouble = "the C compiler failed" if _compilers() else "there is no C compiler"
    return f"{trouble} (the extra `compiler` brings one, as does pip install ziglang)"


@cache
def library() -> ctypes.CDLL | None:
    """None without a C compiler, or with EEGBENCH_NATIVE=0."""
    if os.environ.get("EEGBENCH_NATIVE") == "0":
        return None
    native = "-march=native" if platform.machine() in ("x86_64", "AMD64") else "-mcpu=native"
    tuning = os.environ.get("EEGBENCH_CFLAGS", native)
    code = b"".join(path.read_bytes() for path in _SOURCES + _HEADERS)
    key = hashlib.sha256(code + f"{_processor()}{_FLAGS}{tuning}".encode()).hexdigest()[:16]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        for folder in (cache_folder(), Path(temporary)):  # the second serves where the cache is read-only or damaged
            target = folder / f"kernels-{key}.{'dll' if os.name == 'nt' else 'so'}"
            try:
                folder.mkdir(parents=True, exist_ok=True)
                return ctypes.CDLL(str(target)) if target.exists() or _compile(target, tuning) else None
            except OSError:
                continue
    return None


def handles_weights(*tensors: torch.Tensor) -> bool:
    """Whether C can read and write them as they lie."""
    for tensor in tensors:
        if not (
            type(tensor) in _PLAIN_TYPES and tensor.is_cpu and tensor.dtype == torch.float32 and tensor.is_contiguous()
        ):
            return False
    return _may_call()


def handles(x: torch.Tensor) -> bool:
    plain = type(x) is torch.Tensor and x.is_cpu and x.dtype == torch.float32 and x.numel() > 0
    return plain and _may_call()


def _may_call() -> bool:
    """Not while torch records or transforms the operations."""
    is_watched = torch.compiler.is_compiling() or torch.jit.is_tracing() or torch._C._are_functorch_transforms_active()
    return not is_watched and library() is not None


@cache
def _function(name: str) -> Any:
    function = getattr(library(), name)
    function.restype = ctypes.c_longlong
    return function


def call(name: str, *arguments: torch.Tensor | int | float) -> int:
    """Tensors must be contiguous and on the CPU. A float goes as a double."""
    return int(_function(name)(*map(_as_argument, arguments)))


def _as_argument(value: torch.Tensor | int | float) -> Any:
    if isinstance(value, int):
        return ctypes.c_longlong(value)
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_void_p(value.data_ptr())


@cache
def lanes() -> int:
    return call("lanes")
