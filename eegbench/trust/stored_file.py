"""The check of all that a stored file wants built. A module is judged by its name and place before it is imported."""

import inspect
import io
import json
import os
import sys
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import yaml

from eegbench.errors import UserError
from eegbench.limits import MOST_YAML_BYTES, check_yaml
from eegbench.settings import CONF, PACKAGE, locate
from eegbench.trust.calls import Call
from eegbench.trust.homes import calls_run_in
from eegbench.trust.modules import (
    import_root,
    is_installed,
    is_on_path_by_chance,
    let_import_from,
    lies_in,
    places_of,
)

USUAL_HOME = "outputs"
_BRAINDECODE = "eegbench.models.braindecode_network.BraindecodeNetwork"
_MODEL_LIBRARIES = ("torch.nn", "sklearn", "pyriemann", "mne.decoding", "braindecode.models")
_PIPELINE_MAKERS = ("sklearn.pipeline.make_pipeline", "sklearn.pipeline.make_union")
# A fitted estimator may hold objects of any class from the first, and plain containers and ufuncs from the second.
_PART_LIBRARIES = (
    "sklearn", "pyriemann", "mne.decoding", "collections", "numpy.random", "numpy.dtypes", "scipy.interpolate",
    "scipy.sparse", "scipy.spatial", "scipy.stats",
)  # fmt: skip
_VALUE_LIBRARIES = ("builtins", "functools", "operator", "_operator", "datetime", "_loss", "numpy", "scipy", "mne")
# Modules of those libraries that are programs, or tools for files, and hold no part of a model.
_NOT_FOR_MODELS = {
    "__main__", "commands", "conftest", "datasets", "distutils", "externals", "f2py", "setup", "tests", "testing",
    "_testing", "_build_utils",
}  # fmt: skip
_CHECKOUT_PROGRAMS = ("scripts", "hydra_plugins")  # an editable install makes them importable


def _is_under(name: str, prefixes: Iterable[str]) -> bool:
    return any(name == prefix or name.startswith(f"{prefix}.") for prefix in prefixes)


def _is_from(name: str, libraries: Iterable[str]) -> bool:
    return _is_under(name, libraries) and not _NOT_FOR_MODELS.intersection(name.split("."))


def _module_of(thing: Any) -> str:
    """Where it was defined. A module also offers all that it has imported itself."""
    return str(getattr(thing, "__module__", ""))


@cache
def _built_in_targets(group: str) -> set[str]:
    lines = (line for path in (CONF / group).rglob("*.yaml") for line in path.read_text("utf-8").splitlines())
    return {line.split()[1] for line in lines if line.startswith("_target_: ")}


def _home_named_in(config: Path) -> list[Path]:
    with suppress(OSError, ValueError, TypeError, KeyError, RuntimeError, yaml.YAMLError):
        if config.is_file() and config.stat().st_size <= MOST_YAML_BYTES:
            text = config.read_text("utf-8")
            check_yaml(text, str(config), is_plain=True)
            return [Path(yaml.safe_load(text)["home"]).expanduser()]
    return []


def _modules_in_schema(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        yield from (node[key] for key in ("__module__", "module_path") if isinstance(node.get(key), str))
        node = list(node.values())
    if isinstance(node, list):
        for value in node:
            yield from _modules_in_schema(value)


class StoredFile:
    """A decoder or a config that may come from anyone. `trust` names the modules and classes that the user allows."""

    def __init__(self, path: Path, trust: str | Iterable[str] = ()) -> None:
        self._path, folder = path, path.expanduser().resolve().parent
        self._folders = [folder, folder.parent] if folder.name == "decoders" else [folder]  # the last is the run's
        given = [trust] if isinstance(trust, str) else list(trust)
        listed = ",".join([*given, os.environ.get("EEGBENCH_TRUST", "")])
        self._trusted = [name.strip() for name in listed.split(",") if name.strip()]
        self._packages_run: set[str] = set()  # of the calls that the user has run themselves

    @cached_property
    def _calls_run(self) -> dict[Call, Path | None]:
        run = self._folders[-1]
        homes = [Path(USUAL_HOME), *run.parents, run]
        homes += [*_home_named_in(run / "config.yaml"), *_home_named_in(run / "best.yaml")]
        return {call: root for home in homes for call, root in calls_run_in(home).items()}

    def _refusal(self, name: str, reason: str, mend: str = "") -> UserError:
        package = name.partition(".")[0]
        return UserError(
            f"{self._path} names {name!r}, {reason}. {mend}If you trust the file, add --trust {package}, "
            f"or set EEGBENCH_TRUST={package}."
        )

    def _is_trusted(self, name: str) -> bool:
        """By the user's word, which also lets the module be imported from beside the file."""
        if not _is_under(name, self._trusted):
            return False
        package = name.partition(".")[0]
        if import_root(package) is None:
            let_import_from(*(folder for folder in (*self._folders, Path.cwd()) if lies_in(folder, package)))
        return True

    def _was_run(self, call: Call) -> bool:
        """Whether the user has trained with this very call, and an import would find the same code again."""
        for known, root in reversed(self._calls_run.items()):
            if known.target != call.target or not set(call.paths) <= set(known.paths) or root is None:
                continue
            if import_root(call.package) is None and lies_in(root, call.package):
                let_import_from(root)
            if import_root(call.package) == root:
                self._packages_run.add(call.package)
                return True
        return False

    def _came_along(self, module: str) -> bool:
        """Whether an import would run a file that may have come with this one."""
        package = module.partition(".")[0]
        root = import_root(package)
        if module in sys.modules or root is None or is_installed(root):
            return False
        is_at_hand = root in (*self._folders, Path.cwd().resolve())
        if is_at_hand and package not in sys.modules and is_on_path_by_chance(root):
            return True
        run = self._folders[-1]  # from a folder further up, it can be imported as a package
        return not root.is_relative_to(run) and any(place.is_relative_to(run) for place in places_of(module))

    def _is_users(self, module: str) -> bool:
        package = module.partition(".")[0]
        root = import_root(package)
        if root is None or is_installed(root) or package == "eegbench" or "__main__" in module.split("."):
            return False
        if _is_under(package, (*_PART_LIBRARIES, *_VALUE_LIBRARIES, "torch", "braindecode")):
            return False  # a library, though it lies in an unusual place
        return not (root == PACKAGE.parent and package in _CHECKOUT_PROGRAMS) and not self._came_along(module)

    def _check_module(self, name: str, module: str, libraries: Iterable[str]) -> None:
        """Refuses unless the module is the user's own, or from one of the libraries."""
        package = module.partition(".")[0]
        mend = "If that module is yours, put its folder on PYTHONPATH. "
        if not all(part.isidentifier() for part in module.split(".")):
            raise UserError(f"{self._path} names {name!r}, which is not the name of a class.")
        if self._came_along(module):
            raise self._refusal(name, "whose code lies with that file or in the current folder", mend)
        if _is_from(module, libraries) or self._is_users(module):
            return
        if import_root(package) is None and package not in sys.builtin_module_names:
            raise self._refusal(name, "which cannot be imported", mend)
        raise self._refusal(name, "which is not among the classes that a stored file may build")

    def check_source(self, call: Call) -> None:
        """Refuses a data set's class unless it is eegbench's, the user's own, or allowed."""
        if call.target in _built_in_targets("dataset") or self._is_trusted(call.target) or self._was_run(call):
            return
        # Whoever builds it checks that it is a Source.
        self._check_module(call.target, call.target.rpartition(".")[0], ["eegbench.data"])

    def check_model(self, call: Call) -> None:
        """Refuses a part of a model unless it is eegbench's, a known library's, the user's own, or allowed."""
        if call.target in _built_in_targets("model") or self._is_trusted(call.target):
            return
        if call.target == _BRAINDECODE and self._is_trusted("braindecode"):
            return
        libraries = ("eegbench.models", *_MODEL_LIBRARIES)
        # Most files need no look into the user's homes.
        is_usual = _is_from(call.target, libraries) and not call.paths
        if not is_usual and call.target != _BRAINDECODE and self._was_run(call):
            return
        self._check_module(call.target, call.target.rpartition(".")[0], libraries)
        maker = locate(call.target)
        origin = _module_of(maker)
        if origin == _BRAINDECODE.rpartition(".")[0]:
            self._check_module("braindecode.models", "braindecode.models", libraries)
        is_users = self._is_users(origin)
        is_known = _is_from(origin, libraries) and (inspect.isclass(maker) or call.target in _PIPELINE_MAKERS)
        if not (is_users or is_known):  # whoever builds it checks that it is a model
            raise self._refusal(call.target, "which is not among the classes that a stored file may build")
        # Any function of the user's can be named, and not only one that makes a model.
        if call.paths and not (is_users and inspect.isclass(maker)) and not self._was_run(call):
            name = "braindecode" if call.target == _BRAINDECODE else call.target
            raise self._refusal(name, f"and gives it {call.paths[0]!r}, which may be a file to read or write")

    def check_estimator(self, content: bytes) -> None:
        """Refuses a fitted estimator, as skops saved it, if it holds anything but parts of a model."""
        import skops.io  # takes seconds

        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            schema = json.loads(archive.read("schema.json"))
        for module in dict.fromkeys(_modules_in_schema(schema)):
            if not self._is_allowed_part(module):
                self._check_module(module, module, (*_PART_LIBRARIES, *_VALUE_LIBRARIES))
        for name in skops.io.get_untrusted_types(data=content):
            if self._is_allowed_part(name):
                continue
            self._check_module(name, name.rpartition(".")[0], (*_PART_LIBRARIES, *_VALUE_LIBRARIES))
            if not self._is_harmless_part(locate(name)):
                raise self._refusal(name, "which is not among the classes that a stored file may build")

    def _is_allowed_part(self, name: str) -> bool:
        """By the user's word, or as a part of a further library that they have trained with."""
        package = name.partition(".")[0]
        is_further = not _is_under(package, (*_PART_LIBRARIES, *_VALUE_LIBRARIES, "torch", "eegbench"))
        is_of_trusted_class = any(trusted.partition(".")[0] == package for trusted in self._trusted)
        return self._is_trusted(name) or (is_further and (package in self._packages_run or is_of_trusted_class))

    def _is_harmless_part(self, thing: Any) -> bool:
        import numpy as np

        if isinstance(thing, np.ufunc) or self._is_users(_module_of(thing)):
            return True
        plain = (dict, list, tuple, set, int, float, np.dtype, np.generic)
        return inspect.isclass(thing) and (_is_from(_module_of(thing), _PART_LIBRARIES) or issubclass(thing, plain))
