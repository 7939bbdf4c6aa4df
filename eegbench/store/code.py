"""The code that a job runs: the modules that it starts from, and all that those import.

The imports are read from the source, so the answer does not depend on what else this process has loaded. eegbench's
modules and the user's count by their content. An installed library counts as a whole, and is not followed further.
"""

import ast
import hashlib
import importlib.util
import re
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import NamedTuple
from weakref import WeakKeyDictionary

from eegbench.moved import successors
from eegbench.settings import PACKAGE, digest
from eegbench.store.entries import file_hash

# Parsing the package would cost each run half a second. Its imports are formatted alike, so patterns can find them.
_FROM_IMPORT = re.compile(r"^ *from ([\w.]+) import (\([^)]*\)|[\w ,]+)", re.MULTILINE)
_PLAIN_IMPORT = re.compile(r"^ *import ([\w.]+)|import_module\(\"(?!eegbench)([\w.]+)\"\)", re.MULTILINE)
_COMPILED = (".c", ".h")
_IMPORTS_BY_NAME = {"import_module", "__import__", "spec_from_file_location", "run_path", "run_module", "exec"}
_LONGEST_FILE_NAME = 250

_hash_when_loaded: WeakKeyDictionary[ModuleType, str] = WeakKeyDictionary()


class Code(NamedTuple):
    """What one module adds to a job's code."""

    fingerprint: str
    imports: tuple[str, ...] = ()  # some may be names within a module, and not modules


def is_ours(module: str) -> bool:
    """Whether the module is a part of eegbench."""
    return module.partition(".")[0] == "eegbench"


@cache
def library_folders() -> tuple[Path, ...]:
    """Where Python's own modules and the installed libraries lie."""
    folders = [*map(sysconfig.get_path, ("stdlib", "platstdlib")), *site.getsitepackages(), site.USER_SITE]
    return tuple(Path(folder).resolve() for folder in folders if folder)


@cache
def _package_files() -> dict[Path, bytes]:
    """Read once and all together: an edit during a run does not change the code that the run has loaded."""
    return {path: path.read_bytes() for path in sorted(PACKAGE.rglob("*")) if path.suffix in (".py", *_COMPILED)}


def package_fingerprint() -> str:
    """Of all of eegbench, for work that may come to run any part of it."""
    return hashlib.sha256(b"".join(_package_files().values())).hexdigest()


@cache
def _our_module(name: str) -> Code | None:
    files, stem = _package_files(), PACKAGE.joinpath(*name.split(".")[1:])
    path = next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path in files), None)
    if path is None:
        return None
    source = files[path].decode()
    imports = [plain or by_name for plain, by_name in _PLAIN_IMPORT.findall(source)]
    for module, names in _FROM_IMPORT.findall(source):
        imports += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names) if is_ours(module))]
    # The C files of a package are compiled at first use.
    compiled = [file for file in sorted(stem.glob("*.[ch]")) if file in files] if path.parent == stem else []
    return Code(hashlib.sha256(b"".join(files[file] for file in (path, *compiled))).hexdigest(), tuple(imports))


def _spec_of(name: str) -> ModuleSpec | None:
    """Finds a module without running it or its packages."""
    if spec := getattr(sys.modules.get(name), "__spec__", None):
        return spec if isinstance(spec, ModuleSpec) else None
    package = name.rpartition(".")[0]
    with suppress(ImportError, ValueError, KeyError):
        if not package:
            return importlib.util.find_spec(name)
        parent = _spec_of(package)
        if parent and parent.submodule_search_locations:
            return PathFinder.find_spec(name, list(parent.submodule_search_locations))
    return None


def _place_of(name: str) -> Path | None:
    """A module's file, or the folder of a package without `__init__.py`."""
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    if isinstance(file, str):
        return Path(file)
    spec = _spec_of(name)
    if spec and spec.has_location and spec.origin:
        return Path(spec.origin)
    return next(map(Path, spec.submodule_search_locations or ()), None) if spec else None


@cache
def _records(folder: Path) -> dict[str, Path]:
    """The installer's list of files for each library in the folder, by the library's name."""
    return {path.parent.name.partition("-")[0].lower(): path for path in sorted(folder.glob("*.dist-info/RECORD"))}


@cache
def _library(place: Path) -> Code | None:
    """By the checksums in its installer's record, since a lab may reinstall its package under the same version."""
    place = place.resolve()
    holders = [folder for folder in library_folders() if place.is_relative_to(folder)]
    if not holders:
        return None
    folder = max(holders, key=lambda holder: len(holder.parts))
    top = place.relative_to(folder).parts[0]
    if top.partition(".")[0] in sys.stdlib_module_names or top == "lib-dynload":
        return Code("")
    records, starts = _records(folder), (f"{top}/".encode(), f"{top},".encode())
    for name in sorted(records, key=lambda name: name != top.lower()):  # most, but not all, are named after it
        content = records[name].read_bytes()
        if any(start in content for start in starts):
            # Byte code has no checksum there.
            lines = [line for line in content.splitlines() if line.startswith(starts) and not line.endswith(b",,")]
            if lines:
                return Code(hashlib.sha256(b"".join(lines)).hexdigest())
    return Code(digest(place.stat().st_size, place.stat().st_mtime_ns))


def _imports_in(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import outside a package
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def _imports_by_name(tree: ast.AST, path: Path, package: str) -> list[str]:
    """Where a module computes what to import, it may be any module that it spells out or that lies beside it."""
    called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    if not any(getattr(function, "attr", getattr(function, "id", "")) in _IMPORTS_BY_NAME for function in called):
        return []
    beside = [f"{package}.{file.stem}".lstrip(".") for file in sorted(path.parent.glob("*.py"))]
    return [*beside, *(text for text in _texts_in(tree) if re.fullmatch(r"\w+(\.\w+)*", text))]


def _texts_in(tree: ast.AST) -> list[str]:
    constants = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return [text for text in constants if isinstance(text, str) and 0 < len(text) < _LONGEST_FILE_NAME]


def _files_named_in(tree: ast.AST, folder: Path) -> Iterator[tuple[str, str]]:
    """Such as weights. A module may read them as it is imported, or through C, where no job sees it."""
    for text in _texts_in(tree):
        for start in (folder, Path()):
            with suppress(OSError, ValueError, RuntimeError):
                file = start / Path(text).expanduser()
                if file.is_file():
                    yield text, file_hash(file)
                    break


def _users_module(name: str, path: Path) -> Code:
    if not path.is_file():
        return Code("")
    content, module = file_hash(path), sys.modules.get(name)
    # A module that was edited after it was loaded runs as neither version does in a new process.
    loaded = _hash_when_loaded.setdefault(module, content) if isinstance(module, ModuleType) else content
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # an extension module, or an edit in progress
        return Code(digest(content, loaded))
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    imports = [*_imports_in(tree, package), *_imports_by_name(tree, path, package)]
    released = [new for old in imports for new in successors(old)]
    return Code(digest(content, loaded, list(_files_named_in(tree, path.parent))), (*imports, *released))


def _code_of(name: str) -> Code | None:
    """None where there is no such module, or where it counts as a part of its library."""
    if is_ours(name):
        return _our_module(name)
    top = name.partition(".")[0]
    home = _place_of(top)
    if home is None:
        return None
    if library := _library(home):
        return library if name == top and library.fingerprint else None
    place = _place_of(name)
    return _users_module(name, place) if place else None


def imported_code(modules: Iterable[str]) -> dict[str, str]:
    """The fingerprint of each of these modules, and of each module or library that they import, near or far."""
    found, seen, waiting = {}, set(), list(modules)
    while waiting:
        name = waiting.pop()
        if not name or name in seen:
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])  # importing a module runs its package
        if code := _code_of(name):
            found[name] = code.fingerprint
            waiting += code.imports
    return dict(sorted(found.items()))


@cache
def _fingerprint_of_ours(modules: frozenset[str]) -> str:
    return digest(imported_code(modules))


def code_fingerprint(modules: set[str]) -> str:
    """One hash of `imported_code`."""
    ours = frozenset(filter(is_ours, modules))
    others = sorted(modules - ours)
    # Whoever names a class inside a library may have edited its file there.
    files = [file_hash(place) for place in map(_place_of, others) if place and place.is_file()]
    return digest(_fingerprint_of_ours(ours), imported_code(others), files)
