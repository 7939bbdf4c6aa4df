"""What goes to MLflow: a parent run, with a child per fit."""

import sys
from pathlib import Path

from eegbench.config.schema import Study
from eegbench.decoder.index import main_decoders
from eegbench.report.comparison import Comparison
from eegbench.report.run_folder import RunFolder
from eegbench.runtime.courier import deliver
from eegbench.runtime.tracking import LoggedRun, Tracking
from eegbench.settings import digest
from eegbench.stats.conditions import flatten
from eegbench.stats.scores import subject_means
from eegbench.study.fits import Finished, Fits

_LONGEST_TAG = 5000


def _metric_name(target: str, metric: str) -> str:
    return metric if target == "all" else f"{metric}.{target}"


def _child(done: Finished) -> LoggedRun:
    fit, record = done.fit, done.entry.record
    values: dict[str, list[float]] = {}
    for test in record.tests:
        for target, metric, value in test.scores:
            values.setdefault(_metric_name(target, metric), []).append(value)
    return LoggedRun(
        name=fit.label,
        parameters={"subject": fit.subject, "n_train": fit.n_train, "key": done.entry.folder.name},
        metrics={name: sum(own) / len(own) for name, own in values.items()} | {"best_epoch": record.best_epoch},
        curves=record.history,
        seconds=record.train_seconds,
    )


def track_run(study: Study, run: RunFolder, fits: Fits, seconds: float) -> None:
    summary = run.summary
    means = subject_means(run.main_scores).groupby(["target", "metric"])["value"].mean()
    metrics = summary["scores"] | {_metric_name(*key): value for key, value in means.items()}
    metrics |= {key: summary[key] for key in ("validation_score", "n_parameters", "train_seconds") if summary[key]}
    if "score" in (baseline := summary.get("baseline", {})):
        metrics |= {f"baseline_{baseline['metric']}": baseline["score"], "baseline_difference": baseline["difference"]}
    groups = {name: group["name"] for name, group in run.config.items() if isinstance(group, dict) and "name" in group}
    logged = LoggedRun(
        name=run.title,
        parameters=flatten(run.config) | groups | study.identity,
        metrics=metrics,
        tags={
            "simulated": str(run.simulated).lower(),
            "folder": str(run.path),
            "audit.flags": ", ".join(summary["audit"]["flags"]) or "none",
            "verdict": run.verdict,
            "verdict.level": run.verdict,
            "verdict.reasons": " ".join(run.reasons)[:_LONGEST_TAG],
        },
        files=[path for name in ("report.html", "config.yaml", "scores.csv") if (path := run.path / name).exists()],
        decoders={f"subject-{name}": path for name, path in main_decoders(run.path).items()}
        if study.tracking.models
        else {},
        children=[_child(done) for done in fits.main],
        failed=bool(summary["failures"]),
        seconds=seconds,
        dataset=(summary["dataset"], digest(summary["data_hashes"])[:8]),
    )
    track(logged, study.home, study.tracking)


def track_comparison(comparison: Comparison, folder: Path) -> None:
    config, name = comparison.runs[0][1].config, f"Comparison of {len(comparison.by_condition)} conditions"
    logged = LoggedRun(
        name + (" (simulated)" if comparison.simulated else ""),
        tags={"folder": str(folder)},
        files=[folder / "report.html", folder / "stats.csv"],
        failed=bool(comparison.failures),
    )
    track(logged, Path(config["home"]).expanduser(), Tracking(**config["tracking"]))


def track(run: LoggedRun, home: Path, tracking: Tracking) -> None:
    if tracking.enabled and (problem := deliver(run, home, tracking.experiment)):
        print(
            f"Warning: MLflow did not take this run: {problem}. The results are complete in their folder. "
            "The same command logs them without training again.",
            file=sys.stderr,
        )
