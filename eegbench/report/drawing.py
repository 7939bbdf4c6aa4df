"""Drawing a page's figures side by side, and once: they take longer than all else in a run that is repeated."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from eegbench.report.figures.style import Drawing, save_figure
from eegbench.runtime.jobs import keyed_job, run_jobs
from eegbench.runtime.workers import Workers
from eegbench.store.entries import Store


def draw_here(drawings: Sequence[Drawing], folder: Path) -> None:
    for drawing in drawings:
        save_figure(drawing, folder)


def draw_with_store(store: Store, workers: Workers, drawings: Sequence[Drawing], folder: Path) -> None:
    jobs = [keyed_job(store, "figures", drawing.name, partial(save_figure, drawing)) for drawing in drawings]
    run_jobs(jobs, workers, "Drawing", strict=True)
    for job, drawing in zip(jobs, drawings, strict=True):
        for path in job.entry.glob(f"{drawing.name}.*"):
            shutil.copyfile(path, folder / path.name)
