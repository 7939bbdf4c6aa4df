"""The explanation methods, and which models each suits."""

from collections.abc import Callable
from typing import NamedTuple

from eegbench.errors import UserError, listing, suggest
from eegbench.explain.options import Explain
from eegbench.explain.sensitivity import temporal_sensitivity
from eegbench.explain.view import Tables, View, filter_bank
from eegbench.models import Model


class Method(NamedTuple):
    run: Callable[[View], Tables]
    suits: Callable[[Model, bool], bool]  # given the model, and whether its targets are continuous
    by_default: bool = False


METHODS = {"sensitivity": Method(temporal_sensitivity, lambda model, _: filter_bank(model) is not None, True)}


def choose_methods(options: Explain, model: Model, continuous: bool) -> list[str]:
    suited = [name for name, method in METHODS.items() if method.suits(model, continuous)]
    if options.methods is None:
        return [name for name in suited if METHODS[name].by_default]
    for name in options.methods:
        if name not in METHODS:
            raise UserError(f"explain.methods: there is no method {name}. {suggest(name, METHODS)}")
        if name not in suited:
            raise UserError(
                f"explain.methods: {name} does not suit {type(model).__name__} on this task. "
                f"These do: {listing(suited)}."
            )
    return list(dict.fromkeys(options.methods))
