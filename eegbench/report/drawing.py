"""Drawing a page's figures side by side, and once: they take longer than all else in a run that is repeated."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import joblib

from eegbench.report.figures.style import Drawing, save_figure
from eegbench.runtime.jobs import Job, run_jobs
from eegbench.runtime.workers import Workers
from eegbench.settings import digest
from eegbench.store.entries import Store, code_version


def draw_here(drawings: Sequence[Drawing], folder: Path) -> None:
    for drawing in drawings:
        save_figure(drawing, folder)


def draw_with_store(store: Store, workers: Workers, drawings: Sequence[Drawing], folder: Path) -> None:
    code = code_version("report/figures", "report/electrodes.py", libraries=("matplotlib", "mne"))
    jobs = [
        Job(store.entry("figures", digest(code, joblib.hash(drawing))), drawing.name, partial(save_figure, drawing))
        for drawing in drawings
    ]
    run_jobs(jobs, workers, "Drawing", strict=True)
    for job, drawing in zip(jobs, drawings, strict=True):
        for path in job.entry.glob(f"{drawing.name}.*"):
            shutil.copyfile(path, folder / path.name)
