"""A search with Optuna. Its trials are kept in `home`, so the same command goes on where it was stopped."""

import inspect
import json
import math
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import optuna
import pandas as pd
from filelock import FileLock, Timeout
from hydra.core.plugins import Plugins
from omegaconf import DictConfig, OmegaConf
from optuna.trial import TrialState

from eegbench.commands.search_results import write_search
from eegbench.config.schema import check_config
from eegbench.errors import UserError, first_line
from eegbench.launch.composing import plain_config
from eegbench.launch.jobs import EARLIER_JOBS, JOB_RECORD
from eegbench.launch.search_space import grid_of, split_space
from eegbench.results.summary import read_summary
from eegbench.settings import digest, locate
from eegbench.store.code import package_fingerprint
from eegbench.store.keys import key_of
from eegbench.tracking.client import sqlite_uri

_NO_BEARING = ("hydra", "out", "home", "compute", "tracking", "figures")  # on a trial's validation score


def _score_in(folder: Path) -> float | None:
    """The score of the job in this folder; None if it failed, or was stopped before its end."""
    with suppress(OSError, UserError):
        record = json.loads((folder / JOB_RECORD).read_bytes())
        if record["complete"] and not record["error"]:
            return read_summary(folder).validation_score
    return None


class Search:
    """What Hydra's sweeper does: it asks Optuna for trials, launches them, and writes what was found."""

    def __init__(self, arguments: Sequence[str], hydra_context: Any, task_function: Any, config: DictConfig) -> None:
        self._config, self._folder = config, Path(config.hydra.sweep.dir).resolve()
        self._keys = plain_config(config.hydra.sweeper)
        self._launcher = Plugins.instance().instantiate_launcher(hydra_context, task_function, config)
        listed = [f"{key}={value}" for key, value in (self._keys["params"] or {}).items()]
        self._space, self._fixed = split_space([*listed, *arguments], self._keys["search_space"] or {})
        if not (self._space or self._keys["custom_search_space"]):
            raise UserError("A search needs a space. Add one, as in 'training.lr=tag(log,interval(1e-4,1e-2))'.")
        self._home = Path(config.home).expanduser().resolve()
        self._is_grid = self._keys["sampler"]["kind"] == "GridSampler"

    def _name(self) -> str:
        """It changes with the settings, the space, the code and the data's files, so no stale score is used."""
        settings: Any = OmegaConf.to_container(self._config)
        files, named_code = [], ""
        with suppress(UserError):  # a key may be valid only with a trial's value
            study = check_config({key: value for key, value in settings.items() if key != "hydra"})
            source, named_code = study.source, key_of(type(study.source), study.model.makers())
            paths = [path for subject in source.subject_ids() for path in source.files(subject) if path.is_file()]
            files = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
        kept = {key: value for key, value in settings.items() if key not in _NO_BEARING}
        how = [self._keys[key] for key in ("sampler", "direction", "custom_search_space")]
        return f"search-{digest(kept, self._space, how, files, package_fingerprint(), named_code)[:12]}"

    def _sampler(self, n_before: int) -> Any:
        """With the same seed, a search that starts again would draw its first trials again."""
        options = dict(self._keys["sampler"])
        kind = getattr(optuna.samplers, options.pop("kind"))
        options["seed"] = None if options["seed"] is None else options["seed"] + n_before
        options |= {"search_space": grid_of(self._space)} if self._is_grid else {}
        options = {key: value for key, value in options.items() if value is not None}
        if gone := sorted(set(options) - set(inspect.signature(kind).parameters)):
            print(
                f"Optuna {optuna.__version__} no longer has {', '.join(gone)}, so that has no effect.", file=sys.stderr
            )
        return kind(**{key: value for key, value in options.items() if key not in gone})

    def run(self) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        self._home.mkdir(parents=True, exist_ok=True)
        name = self._keys["study_name"] or self._name()
        storage = self._keys["storage"] or sqlite_uri(self._home / "optuna.db")
        try:
            with FileLock(self._home / f"optuna-{digest(name)[:12]}.lock", timeout=0), warnings.catch_warnings():
                warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
                self._search(self._open(name, storage))
        except Timeout:
            raise UserError(
                "This search is running already. For more trials at once, set hydra.sweeper.n_jobs."
            ) from None

    def _open(self, name: str, storage: str) -> Any:
        try:
            with FileLock(self._home / "optuna.lock"):
                study = optuna.create_study(
                    storage=storage, study_name=name, direction=self._keys["direction"], load_if_exists=True
                )
        except Exception as error:
            raise UserError(f"Optuna cannot open the search: {first_line(error)}. Check hydra.sweeper.") from error
        for trial in study.get_trials(states=[TrialState.RUNNING]):
            score = _score_in(Path(trial.user_attrs["folder"])) if "folder" in trial.user_attrs else None
            if score is not None:
                study.tell(trial.number, score)
            else:  # its finished fits are in the store, so it is run again first
                study.tell(trial.number, state=TrialState.PRUNED)
                study.enqueue_trial(trial.params)
        study.sampler = self._sampler(len(study.trials))
        return study

    def _search(self, study: Any) -> None:
        earlier = [trial.user_attrs["folder"] for trial in study.get_trials(states=[TrialState.COMPLETE])]
        n_trials = self._keys["n_trials"]
        n_trials = min(n_trials, math.prod(map(len, grid_of(self._space).values()))) if self._is_grid else n_trials
        if earlier:
            print(
                f"This search has {len(earlier)} finished trials of {n_trials}, and goes on from them.", file=sys.stderr
            )
        left = n_trials - len(earlier)
        while left > 0:
            trials = [study.ask(self._space) for _ in range(min(left, self._keys["n_jobs"]))]
            self._launch(study, trials)
            left -= len(trials)
        self._folder.mkdir(parents=True, exist_ok=True)
        kept = [folder for folder in earlier if Path(folder, "summary.json").exists()]
        (self._folder / EARLIER_JOBS).write_text(json.dumps(kept), "utf-8")
        if finished := study.get_trials(states=[TrialState.COMPLETE]):
            rows = [
                {"trial": trial.number, "score": trial.value, **trial.params, **trial.user_attrs} for trial in finished
            ]
            write_search(
                pd.DataFrame(rows), study.best_trial.number, study.best_params, _importances(study), self._folder
            )

    def _is_in_space(self, key: str, value: Any) -> bool:
        if key not in self._space:
            return False
        choices = getattr(self._space[key], "choices", None)
        return isinstance(value, int | float) if choices is None else value in choices

    def _launch(self, study: Any, trials: list[Any]) -> None:
        for trial in trials:
            # The values become overrides, and a waiting trial brings its own from the database.
            if foreign := [key for key, value in trial.params.items() if not self._is_in_space(key, value)]:
                study.tell(trial, state=TrialState.FAIL)
                raise UserError(
                    f"The search's database has a trial that sets {foreign[0]!r} outside the search space. "
                    "That trial is now dropped; run the command again."
                )
            if extend := self._keys["custom_search_space"]:
                locate(extend)(self._config, trial)
            trial.set_user_attr("folder", str(self._folder / str(trial.number)))
            (self._folder / str(trial.number) / JOB_RECORD).unlink(missing_ok=True)  # of another sweep in this folder
        jobs = [(*(f"{key}={value}" for key, value in trial.params.items()), *self._fixed) for trial in trials]
        self._launcher.launch(jobs, initial_job_idx=trials[0].number)
        for trial in trials:
            score = _score_in(Path(trial.user_attrs["folder"]))
            with suppress(RuntimeError):  # the grid sampler asks a loop of Optuna's own to stop, and there is none
                study.tell(trial, score, TrialState.FAIL if score is None else TrialState.COMPLETE)


def _importances(study: Any) -> dict[str, float]:
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            return dict(optuna.importance.get_param_importances(study))
    except (ValueError, RuntimeError, UserWarning):  # too few trials, or all with one score
        return {}
