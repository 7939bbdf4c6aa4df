"""The explanation methods, and which models each suits."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from torch import nn

from eegbench.data.tasks import Task
from eegbench.errors import Unsuited, UserError, listing, suggest
from eegbench.explain import ersp
from eegbench.explain.attribution import attribution_maps
from eegbench.explain.band_power import band_power
from eegbench.explain.deeplift import converges
from eegbench.explain.kernels import kernel_relevance
from eegbench.explain.occlusion import interval_occlusion, sliding_mask
from eegbench.explain.options import Explain
from eegbench.explain.patterns import patterns
from eegbench.explain.removal import removal_profiles, removal_relevance
from eegbench.explain.sensitivity import temporal_sensitivity
from eegbench.explain.view import Tables, View, filter_bank
from eegbench.models import Model, Shape


class Case(NamedTuple):
    """What decides whether a method can be used."""

    model: Model
    shape: Shape
    task: Task
    whole_trials: bool

    def is_network(self) -> bool:
        return isinstance(self.model, nn.Module)

    def has_bank(self) -> bool:
        return filter_bank(self.model) is not None

    def has_classes(self) -> bool:
        return not self.task.continuous

    def suits_deeplift(self) -> bool:
        return isinstance(self.model, nn.Module) and converges(self.model, self.shape.n_chans, self.shape.n_times)

    def suits_ersp(self) -> bool:
        return self.whole_trials and self.shape.sfreq > 30 and self.shape.n_times > ersp.SHORTEST * self.shape.sfreq


class Method(NamedTuple):
    """An explanation method: what makes its tables, and which cases it suits."""

    run: Callable[[View], Tables]
    suits: Callable[[Case], bool]
    when_random: Callable[[View], Tables] | None = None  # the part of it that is repeated under random weights
    of_signal: bool = False  # it asks no decoder, so it runs once, on all of a subject's trials
    captions: Mapping[str, str] = {}  # of the tables that the report is to draw by their columns


def _checked(run: Callable[[View], Tables], suits: Callable[[Case], bool]) -> Method:
    return Method(run, suits, run)


METHODS = {
    "removal": Method(removal_relevance, lambda _: True, removal_profiles),
    "sensitivity": _checked(temporal_sensitivity, Case.has_bank),
    "kernel_relevance": _checked(kernel_relevance, Case.has_bank),
    "patterns": Method(patterns, Case.has_bank),
    "band_power": Method(
        band_power, lambda case: hasattr(case.model, "local_power") and bool(getattr(case.model, "bands", ()))
    ),
    "deeplift": _checked(partial(attribution_maps, method="deeplift"), Case.suits_deeplift),
    "saliency": _checked(partial(attribution_maps, method="saliency"), Case.is_network),
    "integrated_gradients": _checked(partial(attribution_maps, method="integrated_gradients"), Case.is_network),
    "occlusion": Method(interval_occlusion, Case.has_classes),
    "mask": Method(sliding_mask, Case.has_classes),
    "ersp": Method(ersp.ersp, Case.suits_ersp, of_signal=True),
}


def choose_methods(options: Explain, case: Case) -> list[str]:
    """`removal` always runs, so that every run has its relevance tables. A name that ends in ? runs where it suits."""
    if not options.enabled or options.methods == ():
        return []
    asked = options.methods or (
        "kernel_relevance?" if case.task.continuous else "sensitivity?",
        "patterns?",
        "band_power?",
    )
    chosen = ["removal"]
    for given in (*asked, *(["kernel_relevance?"] if options.relevance == "kernels" else [])):
        name = given.removesuffix("?")
        if name not in METHODS:
            raise UserError(f"explain.methods: there is no method {name}. {suggest(name, METHODS)}")
        if METHODS[name].suits(case):
            chosen.append(name)
        elif name == given:
            suited = [other for other, method in METHODS.items() if method.suits(case)]
            raise Unsuited(
                f"explain.methods: {name} does not suit {type(case.model).__name__} on this task.",
                f"These do: {listing(suited)}.",
                "explain.methods",
                [other for other in asked if other != name] or None,
            )
    if options.attribution == "deeplift" and "kernel_relevance" in chosen and not case.suits_deeplift():
        raise UserError(
            f"explain.attribution=deeplift does not suit {type(case.model).__name__}. Use integrated_gradients."
        )
    _check_names_and_times(options, case)
    return list(dict.fromkeys(chosen))


def _check_names_and_times(options: Explain, case: Case) -> None:
    for name in (name for names in (options.merge_targets or {}).values() for name in names):
        if name not in case.task.outputs:
            reason = f"explain.merge_targets: there is no target {name}."
            raise Unsuited(reason, suggest(name, case.task.outputs), "explain.merge_targets")
    seconds = case.shape.n_times / case.shape.sfreq
    start = case.task.tmin if case.whole_trials else -seconds
    ranges = [("intervals", name, span) for name, span in (options.intervals or {}).items()]
    if options.baseline:
        ranges.append(("baseline", "baseline", options.baseline))
    for key, name, (first, last) in ranges:
        if min(last, start + seconds) - max(first, start) < 1 / case.shape.sfreq:
            raise Unsuited(
                f"explain: {name} ({first:g} to {last:g} s) lies outside the model's window, which runs from "
                f"{start:g} to {start + seconds:g} s.",
                f"Change explain.{key}.",
                f"explain.{key}",
            )
