"""Keeps every released import working. `table.py` says where each name is now."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from eegbench.moved.table import NEW_PLACES


def _moved_names() -> dict[str, dict[str, str]]:
    names: dict[str, dict[str, str]] = {}
    for old, new in NEW_PLACES.items():
        module, _, name = old.partition(":")
        if name:
            names.setdefault(f"eegbench.{module}", {})[name] = f"eegbench.{new}"
    return names


_NAMES = _moved_names()  # old module → old name → "module:name"
_MODULES = {f"eegbench.{old}": f"eegbench.{new}" for old, new in NEW_PLACES.items() if ":" not in old}
# The old paths that give the very same module object as the new ones.
MOVED = {old: new for old, new in _MODULES.items() if old not in _NAMES}


def successors(module: str) -> list[str]:
    """The modules that now hold what this one held when it was released."""
    of_names = [place.partition(":")[0] for place in _NAMES.get(module, {}).values()]
    return [_MODULES[module], *of_names] if module in _MODULES else of_names


def _look_up(module: str, name: str) -> Any:
    if name in _NAMES[module]:
        new_module, _, new_name = _NAMES[module][name].partition(":")
        return getattr(importlib.import_module(new_module), new_name)
    if module in _MODULES and not name.startswith("__"):
        return getattr(importlib.import_module(_MODULES[module]), name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _WithMovedNames(SourceFileLoader):
    """Loads a module that is still there, but has lost some names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = lambda name: _look_up(module.__name__, name)


class OldPaths(MetaPathFinder, Loader):
    """Finds and loads the modules that the table names."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in _MODULES:
            return ModuleSpec(name, self)
        spec = PathFinder.find_spec(name, path) if name in _NAMES else None
        if spec and spec.origin:
            spec.loader = _WithMovedNames(name, spec.origin)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        successor = importlib.import_module(_MODULES[old])
        if old in MOVED:
            sys.modules[old] = successor
            return
        public = [name for name in vars(successor) if not name.startswith("_")]
        vars(module).update(__getattr__=lambda name: _look_up(old, name), __all__=[*public, *_NAMES[old]])
