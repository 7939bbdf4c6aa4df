import numpy as np

from eegbench.data.tasks import ClassTask
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline
from eegbench.protocol.fit import Part
from eegbench.training.examples import Examples
from tests.helpers import recording


def toy_examples(n_train, n_valid, strength, labels=None, length=100, step=1):
    """Training, validation and all examples of 1 s. Class b has a 15 Hz tone on the first of three channels."""
    n = n_train + n_valid
    labels = np.arange(n) % 2 if labels is None else labels
    signal = np.random.default_rng(0).standard_normal((3, 100 * n))
    signal[0] += strength * np.repeat(labels, 100) * np.sin(2 * np.pi * 0.15 * np.arange(100 * n))
    task = ClassTask(classes=(("a", ("a",)), ("b", ("b",))), tmin=0, tmax=1)
    given = recording(signal, 100, [(second, "ab"[label]) for second, label in enumerate(labels)])
    cohort = {"1": make_trials("1", [given], task, Pipeline())}
    ranges = range(n_train), range(n_train, n), range(n)
    return [Examples([Part("1", tuple(trials))], cohort, {"1": np.eye(3)}, length, step) for trials in ranges]
