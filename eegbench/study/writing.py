"""Writing a run's predictions, decoders, config and summary."""

import importlib.metadata
import platform
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from eegbench import __version__
from eegbench.config.schema import Study
from eegbench.data.trials import Trials
from eegbench.decoder.file import SUFFIX
from eegbench.decoder.index import INDEX
from eegbench.fitting.finished import Fits
from eegbench.fitting.recipe import Plan
from eegbench.results.config_file import write_config_file
from eegbench.results.summary import FORMAT_VERSION, LIBRARIES
from eegbench.settings import digest
from eegbench.stats.scores import full_size, subject_means
from eegbench.store.cohort import Cohort
from eegbench.study.results import Results
from eegbench.study.tabulating import shared_files
from eegbench.tables import write_csv
from eegbench.training.inference import Predictions

_ENTRIES_AT_ONCE = 16_384


def _text(names: np.ndarray | list[str], rows: np.ndarray) -> pa.Array:
    return pa.array(list(names), pa.string()).take(rows)


def _table(trials: Trials, fold: int, repeat: int, predicted: Predictions) -> pa.Table:
    task, n_entries = trials.info.task, len(predicted.trial)
    entry = np.arange(n_entries)
    if task.continuous:
        entry, output = np.tile(entry, len(task.outputs)), np.repeat(np.arange(len(task.outputs)), n_entries)
        own = {
            "true": predicted.true[entry, output],
            "predicted": predicted.values[entry, output],
            "time": predicted.sample[entry] / trials.info.layout.sfreq,
            "target": _text(task.outputs, output),
        }
    else:
        own = {
            "true": _text(task.outputs, predicted.true),
            "predicted": _text(task.outputs, predicted.values.argmax(1)),
        }
        own |= {f"p_{name}": predicted.values[:, column] for column, name in enumerate(task.outputs)}
    trial = predicted.trial[entry]
    where = {
        "subject": _text([trials.info.subject], np.zeros(len(entry), int)),
        "session": _text(trials.table["session"].tolist(), trial),
        "run": _text(trials.table["run"].tolist(), trial),
        "fold": np.full(len(entry), fold),
        "repeat": np.full(len(entry), repeat),
        "trial": trial,
    }
    return pa.table(where | own)


def _parts(predicted: Predictions) -> Iterator[Predictions]:
    for first in range(0, len(predicted.trial), _ENTRIES_AT_ONCE):
        yield Predictions(*(column[first : first + _ENTRIES_AT_ONCE] for column in vars(predicted).values()))


def write_predictions(fits: Fits, cohort: Cohort, path: Path) -> None:
    """A part at a time, so that memory does not grow with the study."""
    tables = (
        _table(cohort[fit.subject], fold, fit.repeat, part)
        for fit, fold, predicted in fits.predictions()
        for part in _parts(predicted)
    )
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def write_config(study: Study, folder: Path) -> None:
    config = {**study.config, "out": None}  # running it again must not replace this folder
    write_config_file(config, folder / "config.yaml")


def write_decoders(fits: Fits, folder: Path) -> None:
    (folder / "decoders").mkdir()
    rows = []
    for number, (fit, entry, _) in enumerate(fits.main + fits.final):
        subject = "".join(letter if letter.isalnum() else "_" for letter in fit.subject)[:40]
        first_folds = {test.decoder: str(test.fold) for test in reversed(entry.record.tests)}
        for name, fold in sorted(first_folds.items()) or [("decoder", "all")]:
            path = Path("decoders", f"{number:03d}-subject-{subject}-fold-{fold}{SUFFIX}")
            shutil.copyfile(entry.decoder_path(name), folder / path)
            rows.append((fit.subject, fold, path.as_posix(), fit.repeat))
    write_csv(pd.DataFrame(rows, columns=["subject", "fold", "path", "repeat"]), folder / INDEX)


def _test_trial_hashes(fits: Fits, cohort: Cohort) -> dict[str, str]:
    """Equal between two runs when they tested each subject on the same trials, fold by fold."""
    tested: dict[str, dict[int, Any]] = {}
    for fit, *_ in fits.main:
        table = cohort[fit.subject].table[["session", "run", "label"]].to_numpy()
        for test in fit.tests:
            tested.setdefault(fit.subject, {})[test.fold] = test.trials, table[list(test.trials)].tolist()
    return {subject: digest(folds) for subject, folds in tested.items()}


def summarise(study: Study, cohort: Cohort, plan: Plan, fits: Fits, results: Results) -> dict[str, Any]:
    scores = results.tables["scores"]
    means = subject_means(full_size(scores))
    details = full_size(fits.details())
    validation = details.groupby("subject")["validation_score"].mean().mean()
    info, design = cohort.first.info, fits.design(cohort)
    metric = design.metric
    by_metric, headline = means.groupby("metric", sort=False)["value"].mean().to_dict(), fits.subject_scores(metric)
    return {
        "format_version": FORMAT_VERSION,
        **study.identity,
        "simulated": study.source.simulated,
        "continuous": info.task.continuous,
        "outputs": info.task.outputs,
        "headline": {"metric": metric, "value": float(headline.mean())} if len(headline) else None,
        "scores": dict(sorted(by_metric.items(), key=lambda entry: entry[0] != metric)),
        "validation_score": None if np.isnan(validation) else float(validation),
        "n_parameters": int(details["n_parameters"].median()),
        "train_seconds": float(details["train_seconds"].mean()),
        "fits": {
            "trained": len(fits.outcome.done),
            "reused": len(fits.outcome.reused),
            "failed": len(fits.outcome.failed),
        },
        "failures": results.failures,
        **results.summary,
        "notes": [
            *shared_files(cohort),
            *dict.fromkeys(note for trials in cohort.values() for note in trials.info.notes),
            *plan.notes,
        ],
        "blocked": [subject for subject in design.blocked if subject not in design.split_inside_blocks],
        "n_trials": {subject: len(trials) for subject, trials in cohort.items()},
        "layout": plan.recipe.layout.model_dump(mode="json"),
        "trials_layout": info.layout.model_dump(mode="json"),
        "caveats": plan.caveats,
        "same_channels": study.source.same_channels,
        "window": plan.recipe.shape.n_times / plan.recipe.shape.sfreq,
        "stride": plan.recipe.sampling.step(info.layout.sfreq, False, info.task.continuous) / info.layout.sfreq,
        "device": plan.recipe.device,
        "data_hashes": {subject: trials.info.content for subject, trials in cohort.items()},
        "test_trial_hashes": _test_trial_hashes(fits, cohort),
        "versions": {"eegbench": __version__, "python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in LIBRARIES},
    }
