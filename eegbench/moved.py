"""Modules that have been renamed. Their old paths give the same module."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "eegbench.audit.credit": "eegbench.audit.trial_scores",
    "eegbench.audit.losses": "eegbench.audit.score_drops",
    "eegbench.audit.sealing": "eegbench.audit.isolated_windows",
    "eegbench.audit.smoothers": "eegbench.audit.linear_decoders",
    "eegbench.data.giveaways": "eegbench.data.label_leaks",
    "eegbench.decoder.following": "eegbench.decoder.adaptation",
    "eegbench.explain.meaningful": "eegbench.explain.above_chance",
    "eegbench.explain.swapping": "eegbench.explain.perturbation",
    "eegbench.launch.adapting": "eegbench.launch.departures",
    "eegbench.models.along": "eegbench.models.dense_windows",
    "eegbench.models.weighing": "eegbench.models.candidate_weights",
    "eegbench.preprocess.conforming": "eegbench.preprocess.common_layout",
    "eegbench.runtime.courier": "eegbench.runtime.mlflow_logger",
    "eegbench.runtime.remembering": "eegbench.runtime.step_cache",
    "eegbench.runtime.upkeep": "eegbench.runtime.pruning",
    "eegbench.study.accounting": "eegbench.study.trial_counts",
    "eegbench.study.judging": "eegbench.study.verdict",
    "eegbench.training.feed": "eegbench.training.batches",
    "eegbench.training.one_go": "eegbench.training.classical",
}


class OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])
