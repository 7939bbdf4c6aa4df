"""Do the scans find what was planted, stay quiet on random labels, and agree with MNE?

python scripts/studies/scans.py DATA planted     a source in real EEG, at a known time, place and condition
python scripts/studies/scans.py DATA null        100 small studies of real EEG with random labels
python scripts/studies/scans.py DATA mne         scores and CPU time beside MNE's GeneralizingEstimator
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.decoding import CSP, GeneralizingEstimator, cross_val_multiscore
from planting import Run, random_trials, real_runs
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.pipeline import make_pipeline
from study_tools import print_table, table_of, train, train_again
from threadpoolctl import threadpool_limits

from eegbench.config.schema import check_config
from eegbench.data.trials import Trials
from eegbench.report.scan_findings import scan_findings
from eegbench.results.run_folder import RunFolder
from eegbench.stats.hypothesis import ALPHA

PLAIN = ["audit=none", "explain=none", "baseline=none", "compute.workers=1"]
FEW_CHANNELS = ["F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
PLANTED_UNDER, PLANTED_FROM, PLANTED_SIZE = "CP4", 1.0, 20.0  # the electrode, seconds into the trial, and µV


def runs_with_random_labels(data: Path, name: str, subject: int, rng: np.random.Generator) -> Iterator[Run]:
    """Three real runs, with made-up trials that ignore the real task."""
    for x, names, sfreq in real_runs(data, name, subject):
        yield Run(x, names, sfreq, *random_trials(x.shape[1], sfreq, rng, 1, 0.5), variant=0, person=subject)


def save(run: Run, path: Path, channels: Sequence[str] | None = None) -> None:
    """As a FIF file whose events are a and b."""
    raw = mne.io.RawArray(run.x * 1e-6, mne.create_info(run.names, run.sfreq, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(run.onsets / run.sfreq, 0, np.array(["a", "b"])[run.labels]))
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.pick(channels or run.names).save(path, overwrite=True, verbose="error")


def reading(root: Path) -> list[str]:
    """The overrides for the files that `save` has written under `root`."""
    keys = ["dataset=files", f"dataset.root={root}", "dataset.pattern=s{subject}/r{run}_raw.fif"]
    return [*keys, "dataset.classes={a:a,b:b}", "dataset.tmin=0", *PLAIN]


def planted(data: Path, home: Path) -> None:
    """Runs 1 and 2 of three people get a rhythm in one class. Run 3 is the other condition, and gets nothing."""
    rng = np.random.default_rng(0)
    for subject in (7, 8, 9):
        for number, run in enumerate(runs_with_random_labels(data, "physionet", subject, rng), 1):
            course = run.course(1, run.plateau(1.0), PLANTED_FROM) * run.noise((10, 14), rng)
            with_source = run.plus(PLANTED_SIZE * run.field(PLANTED_UNDER, 0.03), course)
            save(with_source if number < 3 else run, home / f"planted/s{subject}/r{number}_raw.fif")
    keys = [*reading(home / "planted"), "dataset.tmax=3", "dataset.conditions={with:[1,2],without:[3]}"]
    keys += ["model=riemann_lr", "preprocess=smr_causal", "split=by_run"]
    print(f"Planted under {PLANTED_UNDER}, from {PLANTED_FROM:g} to {PLANTED_FROM + 1:g} s, in the condition `with`.")
    for name in ("time", "channels", "conditions"):
        print(f"\nscan={name}:", scan_findings(train(home, name, [*keys, f"scan={name}"]))[0].text, flush=True)


_COMPOSED: dict[tuple[str, ...], RunFolder] = {}


def train_on_new_files(home: Path, overrides: Sequence[str]) -> RunFolder:
    """Composing a config takes as long as one of these studies, so each is composed once."""
    key = (str(home), *overrides)
    if key in _COMPOSED:
        return train_again(_COMPOSED[key])
    _COMPOSED[key] = train(home, f"null-{len(_COMPOSED)}", overrides)
    return _COMPOSED[key]


def null_study(data: Path, home: Path, seed: int, scans: Sequence[str]) -> dict[str, Any]:
    """One to three people of either data set, eight electrodes, and a model and a split drawn at random."""
    rng, root = np.random.default_rng(seed), home / "null"
    shutil.rmtree(root, ignore_errors=True)
    name, everyone = [("physionet", range(1, 13)), ("ds003810", range(2, 7))][seed % 2]
    for subject in rng.choice(everyone, rng.choice([1, 1, 2, 3]), replace=False).tolist():
        for number, run in enumerate(runs_with_random_labels(data, name, subject, rng), 1):
            save(run, root / f"s{subject}/r{number}_raw.fif", FEW_CHANNELS)
    model, steps = [("riemann_lr", "smr"), ("slow_lda", "broadband")][rng.integers(2)]
    split = rng.choice(["by_run", "by_run", "kfold"])
    keys = [*reading(root), "dataset.tmax=2", f"model={model}", f"preprocess={steps}", f"split={split}", "stats=none"]
    found: dict[str, Any] = {}
    if "time" in scans:
        scan = train_on_new_files(home, [*keys, "scan=time"]).record.scan
        assert scan and scan.time
        found["a cluster, on the diagonal or in the matrix"] = bool(scan.time.clusters)
    if "channels" in scans:
        scanned = train_on_new_files(home, [*keys, "scan=channels", "scan.sizes=[2]", "scan.searchlight=false"])
        scan = scanned.record.scan
        assert scan and scan.channels
        found["score of the best 2"] = scan.channels.curve.scores[0]
        found["score of the group's best 2"] = (
            scan.channels.group_curve.scores[0] if scan.channels.group_curve else None
        )
        found["the best 2 beat chance"] = scan.channels.curve.p[0] <= ALPHA
    if "conditions" in scans:
        scanned = train_on_new_files(home, [*keys, "dataset.conditions={x:[1,2],y:[3]}", "scan=conditions"])
        tests = table_of(scanned, "scan_conditions_tests")
        found["a cell beats chance"] = bool((tests["p_fdr"] <= ALPHA).any())
        found["a transfer differs from its diagonal"] = bool((tests["p_difference_fdr"] <= ALPHA).any())
    return found


def null(data: Path, home: Path, n_studies: int, scans: Sequence[str]) -> None:
    """How often each scan claims something, with the exact 95% interval; and the chosen electrodes' scores."""
    table, rows = pd.DataFrame(null_study(data, home, seed, scans) for seed in range(n_studies)), []
    for name, column in table.items():
        values = column.dropna()
        if values.dtype == bool:
            low, high = stats.binomtest(int(values.sum()), len(values)).proportion_ci()
        else:
            low, high = stats.ttest_1samp(values.astype(float), 0.5).confidence_interval()
        rows.append(
            {"": name, "studies": len(values), "mean": float(values.mean()), "95% CI": f"{low:.3f} to {high:.3f}"}
        )
    print_table(pd.DataFrame(rows))


def _windows(run: RunFolder, subject: str) -> tuple[np.ndarray, Trials]:
    """The scan's windows of a subject as (trials, channels, samples, windows): MNE slides along the last axis."""
    scan = run.record.scan and run.record.scan.time
    assert scan
    stored = map(Trials.load, (path.parent for path in check_config(run.config).store.root.glob("trials/*/info.json")))
    trials = next(trials for trials in stored if trials.info.content == run.record.data_hashes[subject])
    x, samples = np.array(list(trials.signals), float), trials.info.layout.samples
    windows = np.lib.stride_tricks.sliding_window_view(x, samples(scan.window), axis=2)[:, :, :: samples(scan.stride)]
    return windows.swapaxes(2, 3), trials


def against_mne(data: Path, home: Path) -> None:
    """Our time is that of the whole run, from reading the files to the report. MNE's is that of its calls alone."""
    keys = ["dataset=physionet_mi", f"dataset.root={data}", "dataset.subjects=[1]", *PLAIN]
    keys += ["preprocess.steps=[{step:bandpass,low:8,high:32}]"]
    csp = Path(__file__).parents[2] / "examples/my_pipeline.yaml"
    train(home / "warm", "mne", [*keys, f"model={csp}"])  # so that neither side pays for imports
    pipelines = {
        "riemann_lr": ([], make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000))),
        str(csp): (["scan.stride=0.5"], make_pipeline(CSP(6), LinearDiscriminantAnalysis())),
    }
    rows = []
    for model, (options, pipeline) in pipelines.items():
        started = time.process_time()
        run = train(home, "mne", [*keys, f"model={model}", "scan=time", *options])
        ours, theirs, by_subject = time.process_time() - started, 0.0, []
        for subject, table in table_of(run, "scan_time").groupby("subject"):
            (x, trials), started = _windows(run, subject), time.process_time()
            with mne.use_log_level("error"):
                estimator = GeneralizingEstimator(pipeline, "accuracy")
                by_fold = cross_val_multiscore(estimator, x, trials.labels, trials.runs, cv=LeaveOneGroupOut())
            theirs += time.process_time() - started
            by_subject.append(table.pivot_table("value", "train_time", "test_time").to_numpy() - by_fold.mean(0))
        gaps = np.abs(by_subject)
        row = {
            "model": Path(model).name,
            "cells": gaps.size,
            "equal": int(np.sum(gaps < 1e-9)),
            "largest gap": gaps.max(),
        }
        rows.append(row | {"CPU seconds": ours, "MNE's": theirs, "ratio": theirs / ours})
    print_table(pd.DataFrame(rows))


def main() -> None:
    """Run one of the studies."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of real recordings")
    parser.add_argument("study", choices=["planted", "null", "mne"])
    parser.add_argument("--studies", type=int, default=100, help="for null")
    parser.add_argument("--scans", nargs="+", default=["time", "channels", "conditions"], help="for null")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        data, home = arguments.data.resolve(), Path(folder)
        if arguments.study == "null":
            null(data, home, arguments.studies, arguments.scans)
        else:
            {"planted": planted, "mne": against_mne}[arguments.study](data, home)


if __name__ == "__main__":
    main()
