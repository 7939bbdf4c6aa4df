"""Foreseeing what a plan needs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import nn

from eegbench.data.trials import Trials
from eegbench.fitting.recipe import Recipe
from eegbench.memory import require_memory
from eegbench.models import Model, ModelSpec, Shape, count_parameters
from eegbench.models.estimator import Estimator
from eegbench.protocol.fit import Fit
from eegbench.store.cohort import Cohort

_SURELY_SMALL = 256


def n_windows(fit: Fit, cohort: Mapping[str, Trials], recipe: Recipe) -> int:
    shape = recipe.shape
    step = recipe.sampling.step(shape.sfreq, False, shape.continuous)
    total = 0
    for subject, trials, (start, stop) in fit.seen:
        leads = np.minimum(cohort[subject].lead_ins(trials), shape.n_times - 1) * (stop - start == 1)
        lengths = cohort[subject].lengths[list(trials)] * (stop - start) + leads
        total += int(((lengths - shape.n_times) // step + 1).clip(0).sum())
    return total


def with_lenders(cohort: Cohort, recipe: Recipe) -> Mapping[str, Trials]:
    """The trials of all whom the recipe's fits may read."""
    return {**cohort, **recipe.lenders.cohort()} if recipe.lenders else cohort


def check_model_size(spec: ModelSpec, shape: Shape) -> None:
    """Builds a large network on torch's meta device, which counts its weights without allocating them."""
    if not spec.built_in or not any(
        isinstance(value, int) and value > _SURELY_SMALL for value in _leaves(spec.options)
    ):
        return
    with torch.device("meta"), torch.random.fork_rng(devices=[]):
        try:
            model = spec.build(shape)
        except (NotImplementedError, RuntimeError, TypeError):  # a layer that looks at its own first values
            return
    if isinstance(model, nn.Module):
        n_weights = count_parameters(model)
        require_memory(16.0 * n_weights, f"A model of {n_weights:,} parameters", "Lower its sizes in model.")


def _leaves(options: Mapping[str, Any]) -> list[Any]:
    return [leaf for value in options.values() for leaf in (value if isinstance(value, list | tuple) else [value])]


def _values_a_window(model: nn.Module, recipe: Recipe) -> int:
    sizes = [recipe.shape.n_chans * recipe.shape.n_times]
    hooks = [
        layer.register_forward_hook(
            lambda _, __, output: sizes.append(output.numel() if torch.is_tensor(output) else 0)
        )
        for layer in model.modules()
    ]
    with torch.no_grad():
        model.eval()(torch.zeros(1, recipe.shape.n_chans, recipe.shape.n_times))
    for hook in hooks:
        hook.remove()
    return sum(sizes)


def check_memory(model: Model, recipe: Recipe, fits: Sequence[Fit], cohort: Cohort, n_workers: int) -> float:
    """Gives the bytes that one fit needs."""
    everyone = with_lenders(cohort, recipe)
    distinct = {id(step): step for fit in fits if fit.is_main for step in fit.lineage}
    windows = max(n_windows(fit, everyone, recipe) for fit in distinct.values())
    if isinstance(model, Estimator):
        each = 8 * windows * model.values_kept(recipe.shape.n_chans, recipe.shape.n_times)
        mend = "Raise sampling.stride, pick fewer channels"
    else:
        each = 16 * count_parameters(model) + 12 * min(windows, recipe.training.batch_size) * _values_a_window(
            model, recipe
        )
        mend = "Lower training.batch_size, shorten the window"
    side_by_side = min(n_workers, len(fits))
    require_memory(each * side_by_side, f"Training, {side_by_side} at a time,", f"{mend}, or lower compute.workers.")
    return each
