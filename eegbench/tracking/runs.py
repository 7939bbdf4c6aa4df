"""What goes to MLflow: a parent run, with a child per fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eegbench.config.first_checks import Tracking
from eegbench.config.schema import Study
from eegbench.decoder.index import main_decoders
from eegbench.fitting.jobs import fit_jobs
from eegbench.fitting.recipe import Plan
from eegbench.report.comparison import Comparison
from eegbench.results.run_folder import RunFolder, title_of
from eegbench.settings import digest
from eegbench.stats.conditions import flatten
from eegbench.stats.scores import subject_means
from eegbench.store.cohort import Cohort
from eegbench.tracking import logger
from eegbench.tracking.client import LoggedRun
from eegbench.tracking.messages import Closing, Opening, name_after, track
from eegbench.tracking.watching import WatchedFit, metric_name

__all__ = ["track", "track_comparison", "track_run", "tracked"]

_LONGEST_TAG = 5000


def _watched_fits(study: Study, cohort: Cohort, plan: Plan) -> list[WatchedFit]:
    watched = {}
    for fit, job in zip(plan.fits, fit_jobs(plan.fits, plan.recipe, cohort, study.store), strict=True):
        if job.after:
            watched[job.after.entry] = WatchedFit(job.after.entry, job.after.label, {}, False)
        parameters = {"subject": fit.subject, "n_train": fit.n_train, "key": job.entry.name}
        watched[job.entry] = WatchedFit(job.entry, fit.label, parameters, fit.is_main)
    return list(watched.values())


@contextmanager
def tracked(study: Study, cohort: Cohort, plan: Plan, out: Path) -> Iterator[Opening | None]:
    """The run shows in MLflow from here on. Unless `track_run` has completed it, it ends as failed or killed."""
    if not study.tracking.enabled:
        yield None
        return
    config, simulated = {**study.config, "out": None}, study.source.simulated
    groups = {name: group["name"] for name, group in config.items() if isinstance(group, dict) and "name" in group}
    title = title_of(study.identity, study.sampling.name, simulated)
    name = f"{study.label}: {title}" if study.label else title
    tags = {"simulated": str(simulated).lower(), "title": title} | ({"sweep": study.sweep} if study.sweep else {})
    parameters = {key: str(value) for key, value in (flatten(config) | groups | study.identity).items()}
    opening = Opening(LoggedRun(name, parameters, tags=tags), _watched_fits(study, cohort, plan), study.tracking)
    study.home.mkdir(parents=True, exist_ok=True)
    opening.send(study.home, out, "" if study.sweep else name_after(study.config["out"]))  # a job's is only a number
    try:
        yield opening
    except BaseException as error:
        logger.abandon("FAILED" if isinstance(error, Exception) else "KILLED")
        raise


def track_run(study: Study, run: RunFolder) -> Closing:
    """Completes the run in MLflow with its scores, verdict and files."""
    summary, baseline = run.record, run.record.baseline
    means = subject_means(run.main_scores).groupby(["target", "metric"])["value"].mean()
    metrics = summary.scores | {metric_name(*key): value for key, value in means.items()}
    if summary.headline:
        metrics["score"] = summary.headline.value
    costs = summary.model_dump(include={"validation_score", "n_parameters", "train_seconds"})
    metrics |= {name: value for name, value in costs.items() if value}
    if baseline and baseline.score is not None and baseline.difference is not None:
        metrics |= dict.fromkeys((f"baseline_{baseline.metric}", "baseline_score"), baseline.score)
        metrics["baseline_difference"] = baseline.difference
    logged = LoggedRun(
        name=run.title,
        metrics=metrics,
        tags={
            "audit.flags": ", ".join(summary.audit.flags) or "none",
            "verdict": run.verdict,
            "verdict.level": run.verdict,
            "verdict.reasons": " ".join(run.reasons)[:_LONGEST_TAG],
        },
        files=[Path(name) for name in ("report.html", "config.yaml", "scores.csv") if (run.path / name).exists()],
        decoders={f"subject-{name}": path.relative_to(run.path) for name, path in main_decoders(run.path).items()}
        if study.tracking.models
        else {},
        failed=bool(summary.failures),
        dataset=(summary.dataset, digest(summary.data_hashes)[:8]),
    )
    closing = Closing(logged, study.tracking)
    closing.send(study.home, run.path)
    return closing


def track_comparison(comparison: Comparison, folder: Path) -> None:
    config, name = comparison.runs[0][1].config, f"Comparison of {len(comparison.by_condition)} conditions"
    logged = LoggedRun(
        name + (" (simulated)" if comparison.simulated else ""),
        tags={"folder": str(folder), "sweep": folder.name},
        files=[folder / "report.html", folder / "stats.csv"],
        failed=bool(comparison.failures),
    )
    track(logged, Path(config["home"]).expanduser(), Tracking(**config["tracking"]))
