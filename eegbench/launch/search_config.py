"""The keys of `hydra/sweeper=optuna`."""

from collections.abc import Sequence
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins

from eegbench.launch.jobs import SEARCH_SWEEPER

_SWEEPER = {
    "_target_": SEARCH_SWEEPER,
    "defaults": [{"sampler": "tpe"}, "_self_"],
    "direction": "maximize",
    "n_trials": 20,
    "n_jobs": 1,
    "max_failure_rate": 0.0,
    **dict.fromkeys(["storage", "study_name", "params", "search_space", "custom_search_space"]),
}
# Each sampler's class in Optuna, and its keys. A key that is null keeps Optuna's default.
_TPE_KEYS = (
    "consider_prior prior_weight consider_magic_clip consider_endpoints n_startup_trials n_ei_candidates multivariate "
    "warn_independent_sampling"
)
SAMPLERS = {
    "tpe": ("TPESampler", _TPE_KEYS),
    "motpe": ("TPESampler", f"{_TPE_KEYS} n_ehvi_candidates"),
    "random": ("RandomSampler", ""),
    "grid": ("GridSampler", ""),
    "cmaes": (
        "CmaEsSampler",
        "x0 sigma0 warn_independent_sampling consider_pruned_trials restart_strategy inc_popsize use_separable_cma",
    ),
    "nsgaii": ("NSGAIISampler", "population_size mutation_prob crossover_prob swapping_prob"),
}


def register_search() -> None:
    """Offer Hydra the sweeper and its samplers as choices."""
    Plugins.instance()  # first, so that an installed hydra-optuna-sweeper cannot register over ours
    store = ConfigStore.instance()
    store.store("optuna", _SWEEPER, group="hydra/sweeper")
    for name, (kind, keys) in SAMPLERS.items():
        node: dict[str, Any] = {"kind": kind, **dict.fromkeys(["seed", *keys.split()])}
        store.store(name, node, group="hydra/sweeper/sampler")


def search_overrides(overrides: Sequence[str]) -> list[str]:
    """Hydra's own launcher would run a search's trials one after another."""
    given = dict(override.partition("=")[::2] for override in overrides)
    if given.get("hydra.sweeper.n_jobs", "1") == "1" or "hydra/launcher" in given:
        return []
    return ["hydra/launcher=joblib", f"hydra.launcher.n_jobs={given['hydra.sweeper.n_jobs']}"]
