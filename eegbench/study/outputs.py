"""Writing a run's decoders, config and summary."""

import importlib.metadata
import json
import platform
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from eegbench import __version__
from eegbench.config.schema import Study
from eegbench.decoder.file import SUFFIX
from eegbench.decoder.index import INDEX
from eegbench.report.run_folder import FORMAT_VERSION
from eegbench.runtime.preparing import Cohort
from eegbench.settings import digest
from eegbench.stats.scores import full_size, subject_means
from eegbench.study.fits import Fits
from eegbench.study.planning import Plan
from eegbench.study.results import Results
from eegbench.study.trial_counts import shared_files
from eegbench.tables import write_csv

LIBRARIES = ("torch", "numpy", "scipy", "mne", "moabb", "scikit-learn", "pyriemann", "captum", "mlflow")


def write_config(study: Study, folder: Path) -> None:
    config = {**study.config, "out": None}  # running it again must not replace this folder
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False, allow_unicode=True), "utf-8")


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


def write_summary(summary: dict[str, Any], folder: Path) -> None:
    (folder / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False), "utf-8")
