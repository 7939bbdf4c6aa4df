"""Slow steps such as ICA are learned once for all fits that give them the same trials."""

import hashlib
from collections.abc import Sequence

import numpy as np

from eegbench.data.recording import Layout
from eegbench.preprocess.learning import Learner
from eegbench.preprocess.step import LearnedStep
from eegbench.runtime.store import Store, code_version, is_whole, write_entry
from eegbench.settings import digest


def remembering(store: Store) -> Learner:
    def learn(step: LearnedStep, trials: Sequence[np.ndarray], layout: Layout) -> np.ndarray:
        if not step.slow:
            return step.learn(trials, layout)
        content = [hashlib.sha256(np.ascontiguousarray(trial).data).hexdigest() for trial in trials]
        entry = store.entry("steps", digest(code_version("preprocess", libraries=("mne",)), step, layout, content))
        if not is_whole(entry):
            write_entry(entry, lambda folder: np.save(folder / "matrix.npy", step.learn(trials, layout)))
        return np.asarray(np.load(entry / "matrix.npy"))

    return learn
