"""Where an import would find a module. Nothing here imports it, as an import runs its code."""

import importlib.util
import os
import site
import sys
import sysconfig
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path


def _top_spec(package: str) -> ModuleSpec | None:
    try:
        return importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return None


def _location(spec: ModuleSpec) -> Path | None:
    """A package's folder, or a module's file. None for what is built into Python."""
    folders = list(spec.submodule_search_locations or ())
    if folders:
        return Path(folders[0]).absolute()
    return Path(spec.origin).absolute() if spec.has_location and spec.origin else None


def import_root(package: str) -> Path | None:
    """The folder in which a top-level module or package lies; None if there is no such file."""
    spec = _top_spec(package)
    location = _location(spec) if spec else None
    return location.parent.resolve() if location else None


def places_of(module: str) -> list[Path]:
    """The folders and the file that importing a dotted name would go through, as far as they exist."""
    package, *inner = module.split(".")
    spec = _top_spec(package)
    folders = [Path(folder) for folder in spec.submodule_search_locations or ()] if spec else []
    location = _location(spec) if spec else None
    places = folders or ([location] if location else [])
    for name in inner:
        folders = [folder / name for folder in folders if (folder / name).is_dir()]
        places = [*places, *folders]
    return [place.resolve() for place in places]


def lies_in(folder: Path, package: str) -> bool:
    """Whether the folder holds this top-level module or package."""
    return PathFinder.find_spec(package, [str(folder)]) is not None


def _site_folders() -> list[Path]:
    return [Path(folder).resolve() for folder in (*site.getsitepackages(), site.USER_SITE) if folder]


def is_installed(path: Path) -> bool:
    """Whether it belongs to Python or to an installed library."""
    standard = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib")]
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    return any(path.is_relative_to(folder) for folder in (*standard, *_site_folders()))


def is_on_path_by_chance(folder: Path) -> bool:
    """Whether imports look in it although neither PYTHONPATH nor an editable install says so."""
    if folder not in [Path(entry).resolve() for entry in sys.path]:
        return False
    chosen = [Path(entry) for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry]
    for site_folder in _site_folders():
        for listed in site_folder.glob("*.pth"):
            with suppress(OSError, ValueError):
                lines = listed.read_text("utf-8").splitlines()
                chosen += [site_folder / line for line in lines if line and not line.startswith(("#", "import"))]
    return folder not in [path.resolve() for path in chosen]


def let_import_from(*folders: Path) -> None:
    """A `_target_` may name a module that lies beside its YAML file."""
    sys.path += [str(folder) for folder in folders if str(folder) not in sys.path]
