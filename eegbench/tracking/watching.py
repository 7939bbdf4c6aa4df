"""Logging a run while it trains. The fits' files in the store tell how far they are, wherever they run."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from eegbench.store.entries import CURVE, MANIFEST, checkpoints_of
from eegbench.tracking.client import Experiment, LoggedRun, OpenRun

Records = list[dict[str, float]]


class WatchedFit(NamedTuple):
    entry: Path
    name: str
    parameters: Mapping[str, Any]
    is_main: bool  # others only count towards the progress


def metric_name(target: str, metric: str) -> str:
    return metric if target == "all" else f"{metric}.{target}"


def _curve_so_far(fit: WatchedFit) -> Records:
    """A fit that goes on from a checkpoint repeats some epochs."""
    with suppress(OSError):
        lines = (checkpoints_of(fit.entry) / CURVE).read_text().split("\n")[:-1]
        return list({record["epoch"]: record for record in map(json.loads, lines)}.values())
    return []


def _finished(fit: WatchedFit) -> LoggedRun:
    record, values = json.loads((fit.entry / "fit.json").read_bytes()), dict[str, list[float]]()
    for test in record["tests"]:
        for target, metric, value in test["scores"]:
            values.setdefault(metric_name(target, metric), []).append(value)
    metrics = {name: sum(folds) / len(folds) for name, folds in values.items()} | {"best_epoch": record["best_epoch"]}
    return LoggedRun(fit.name, fit.parameters, metrics, curves=record["history"], seconds=record["train_seconds"])


@dataclass
class _Child:
    run: OpenRun
    n_epochs: int = 0  # that are logged


class WatchedRun:
    """Each main fit is a child with its learning curve. The run itself gets `progress`, and the curves of the fits
    that it sees training, one after another.
    """

    def __init__(self, experiment: Experiment, run: LoggedRun, fits: Sequence[WatchedFit]) -> None:
        self._experiment, self._run = experiment, OpenRun(experiment, run)
        self._run.add(replace(run, metrics={"progress": 0.0}))
        self._waiting, self._n_fits = list(fits), len(fits)
        self._children: dict[Path, _Child] = {}
        self._shown: Path | None = None  # the fit whose curve the run has now
        self._n_shown, self._n_before = 0, 0

    def look(self) -> None:
        self._run.beat()
        done = [fit for fit in self._waiting if (fit.entry / MANIFEST).exists()]
        for fit in done:
            if fit.is_main:
                whole = _finished(fit)
                child = self._children.pop(fit.entry, None) or _Child(OpenRun(self._experiment, whole, self._run))
                child.run.finish(replace(whole, curves=whole.curves[child.n_epochs :]))
            if fit.entry == self._shown:
                self._show(_finished(fit).curves)
                self._shown, self._n_shown, self._n_before = None, 0, self._n_before + self._n_shown
            self._waiting.remove(fit)
        if done:
            progress = {"progress": round(1 - len(self._waiting) / self._n_fits, 3)}
            self._run.add(LoggedRun("", metrics=progress), step=self._n_fits - len(self._waiting))
        for fit in self._waiting:
            if curve := _curve_so_far(fit):
                self._follow(fit, curve)

    def _follow(self, fit: WatchedFit, curve: Records) -> None:
        self._shown = self._shown or fit.entry
        if fit.entry == self._shown:
            self._show(curve)
        if fit.is_main:
            if fit.entry not in self._children:
                self._children[fit.entry] = _Child(OpenRun(self._experiment, LoggedRun(fit.name), self._run))
            child = self._children[fit.entry]
            child.run.add(LoggedRun("", curves=curve[child.n_epochs :]))
            child.n_epochs = len(curve)

    def _show(self, curve: Sequence[Mapping[str, float]]) -> None:
        later = [{**record, "epoch": self._n_before + record["epoch"]} for record in curve[self._n_shown :]]
        self._run.add(LoggedRun("", curves=later))
        self._n_shown = len(curve)

    def finish(self, run: LoggedRun) -> None:
        self.look()
        self._end_children("FAILED")
        self._run.finish(run)

    def abandon(self, status: str) -> None:
        self._end_children(status)
        self._run.end(status)

    def _end_children(self, status: str) -> None:
        while self._children:
            self._children.popitem()[1].run.end(status)
