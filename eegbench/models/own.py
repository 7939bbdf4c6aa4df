"""A user's own module or scikit-learn estimator, built from `_target_` entries.

A target must be a model class, scikit-learn's `make_pipeline` or `make_union`, or a function in the user's own code.
What a stored file names has to pass the stricter checks of `eegbench.trust` first.
"""

import inspect
import site
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline, make_union
from torch import nn

from eegbench.errors import UserError
from eegbench.models.estimator import Estimator
from eegbench.settings import locate


def is_users_code(thing: Any) -> bool:
    """Whether it was defined outside Python, the installed libraries and eegbench."""
    file = getattr(inspect.getmodule(thing), "__file__", None)
    installed = [*map(sysconfig.get_path, ("stdlib", "platstdlib")), *site.getsitepackages(), site.USER_SITE]
    folders = [Path(__file__).parents[1], *(Path(folder) for folder in installed if folder)]
    return file is not None and not any(Path(file).resolve().is_relative_to(folder.resolve()) for folder in folders)


def allowed(target: str) -> Any:
    """The class or function that a target names, if it may make a model."""
    maker = locate(target)
    if inspect.isclass(maker) and issubclass(maker, nn.Module | BaseEstimator | Estimator):
        return maker
    if maker in (make_pipeline, make_union) or (inspect.isfunction(maker) and is_users_code(maker)):
        return maker
    raise UserError(
        f"model._target_: {target} is neither an nn.Module, a scikit-learn estimator, nor a function of your own."
    )


def targets_in(node: Any) -> Iterator[str]:
    """Every `_target_` in an entry, the outermost first."""
    if isinstance(node, Mapping):
        yield from ([node["_target_"]] if "_target_" in node else [])
        node = list(node.values())
    if isinstance(node, list | tuple):
        for entry in node:
            yield from targets_in(entry)


def instantiate(node: Any, from_data: Mapping[str, Any]) -> Any:
    """Each target gets those of `from_data` that it names and that its entry leaves unset."""
    if isinstance(node, list | tuple):
        return type(node)(instantiate(entry, from_data) for entry in node)
    if not isinstance(node, Mapping):
        return node
    options = {key: instantiate(value, from_data) for key, value in node.items()}
    if "_target_" not in options:
        return options
    maker, arguments = allowed(options.pop("_target_")), options.pop("_args_", ())
    named = inspect.signature(maker).parameters
    options |= {key: value for key, value in from_data.items() if key in named and options.get(key) is None}
    return maker(*arguments, **options)
