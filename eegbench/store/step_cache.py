"""Slow steps such as ICA are learned once for all fits, and all windows and classes, that give them the same signal."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from eegbench.data.recording import Layout, Recording
from eegbench.preprocess.cleaning.base import Matrix
from eegbench.preprocess.step import LearnedStep, SignalStep, Step
from eegbench.store.entries import Store, file_hash
from eegbench.store.keys import key_of
from eegbench.store.opened import make_entry


def _entry(
    store: Store, step: Step, layout: Layout, signals: Iterable[np.ndarray], fill: Callable[[Path], None]
) -> Path:
    content = [hashlib.sha256(np.ascontiguousarray(signal).data).hexdigest() for signal in signals]
    named = [file_hash(path) for path in step.files()]
    entry = store.entry("steps", key_of(step, layout, content, named))
    make_entry(entry, fill)
    return entry


def learn_once(store: Store, step: LearnedStep, trials: Sequence[np.ndarray], layout: Layout) -> np.ndarray:
    if not step.slow:
        return step.learn(trials, layout)
    entry = _entry(
        store, step, layout, trials, lambda folder: np.save(folder / "matrix.npy", step.learn(trials, layout))
    )
    return np.asarray(np.load(entry / "matrix.npy"))


def calibrate_once(store: Store, step: Step, subject: str, recordings: Sequence[Recording]) -> SignalStep:
    if not (isinstance(step, LearnedStep) and step.slow):
        return step.calibrate(subject, recordings)

    def fill(folder: Path) -> None:
        (folder / "matrix.json").write_text(step.calibrate(subject, recordings).model_dump_json(), "utf-8")

    entry = _entry(store, step, recordings[0].layout, (recording.signal for recording in recordings), fill)
    return Matrix.model_validate_json((entry / "matrix.json").read_bytes())
