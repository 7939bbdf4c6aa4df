"""Each sample holds its own serial number, so the windows that a fit cuts show exactly what it sees."""

from itertools import product

import numpy as np
import pytest

from eegbench.data.tasks import ClassTask, ContinuousTask
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline
from eegbench.protocol.fit import Part
from eegbench.protocol.splits import SPLITS
from eegbench.protocol.strategies import Planner, Strategy
from eegbench.training.examples import Examples
from tests.helpers import recording

SAMPLINGS = {"trialwise": (100, 1), "cropped": (50, 25), "sliding": (12, 3)}  # length, step


def cohort_of(rng, continuous):
    """Three subjects with two sessions of two runs. Some events come closer together than a trial is long."""
    classes = ClassTask(classes=(("a", ("a",)), ("b", ("b",))), tmin=-0.2, tmax=0.8)
    task = ContinuousTask(targets=("x",), trial_events=("a", "b")) if continuous else classes
    cohort, serial = {}, 0
    for subject in "123":
        runs = []
        for session, run in product("12", "12"):
            onsets = 1 + np.cumsum(rng.choice([0.4, 1.0, 1.7], rng.integers(10, 15)))
            names = rng.permutation(np.resize(["a", "b"], len(onsets)))
            signal = serial + np.arange(100 * int(onsets[-1] + 4), dtype=float)[None]
            serial += signal.size
            events = [(onset, name, rng.uniform(1, 2)) for onset, name in zip(onsets, names, strict=True)]
            role = "test" if session == "2" else "train"
            runs.append(recording(signal, 100, events, session=session, run=run, role=role, targets=signal))
        cohort[subject] = make_trials(subject, runs, task, Pipeline())
    return cohort


def samples_seen(parts, cohort, sampling):
    if not parts:
        return set()
    examples = Examples(parts, cohort, dict.fromkeys(cohort, np.eye(1)), *SAMPLINGS[sampling])
    return set(np.unique(examples.batch(np.arange(len(examples)))).tolist())


@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.parametrize("strategy", ["ws", "loso", "tl_ws", "borrowing"])
@pytest.mark.parametrize(("sampling", "continuous"), [*product(SAMPLINGS, [False]), ("sliding", True)])
def test_no_sample_of_a_test_trial_reaches_training_or_validation(split, strategy, sampling, continuous):
    for seed in range(2):
        cohort = cohort_of(np.random.default_rng(seed), continuous)
        options = Strategy(
            name=strategy.replace("borrowing", "tl_ws"), sizes=() if strategy == "loso" else (4,), draws=1
        )
        chosen = SPLITS[split](name=split, **({"n_folds": 3} if split in ("kfold", "repeated") else {}))
        plan = Planner(cohort, options, chosen, seed, 0.2, continuous, borrow=strategy == "borrowing").plan()
        assert plan
        for fit in plan:
            lineage = [fit, *([fit.parent] if fit.parent else [])]
            seen = samples_seen([p for f in lineage for p in f.train + f.valid + f.borrowed], cohort, sampling)
            for test in fit.tests:
                tested = np.concatenate([cohort[fit.subject].signals[trial][0] for trial in test.trials])
                unlabelled = [Part(fit.subject, test.unlabelled)] if test.unlabelled else []
                assert seen and not set(tested.tolist()) & (seen | samples_seen(unlabelled, cohort, sampling))
            if strategy == "loso":
                assert fit.subject not in {part.subject for part in fit.train + fit.valid}


def test_calibration_draws_are_the_same_with_and_without_transfer():
    cohort, split = cohort_of(np.random.default_rng(0), False), SPLITS["given"](name="given")
    alone, transfer = (
        Planner(cohort, Strategy(name=n, sizes=(4, 10), draws=3), split, 0).plan() for n in ("ws", "tl_ws")
    )
    assert [(f.train, f.valid, f.tests) for f in alone] == [(f.train, f.valid, f.tests) for f in transfer]
    draws = [fit for fit in alone if fit.size == 10 and fit.subject == "1"]
    assert len({fit.train for fit in draws}) == 3
    for fit in draws:
        drawn = [*fit.train[0].trials, *fit.valid[0].trials]
        assert np.bincount(cohort["1"].labels[drawn]).tolist() == [5, 5]


def test_training_windows_overlap_no_validation_window_of_the_same_trial():
    signal = np.arange(5000.0)[None]
    trials = make_trials("1", [recording(signal, targets=signal)], ContinuousTask(targets=("x",)), Pipeline())
    (fit,) = Planner({"1": trials}, Strategy(), SPLITS["chronological"](name="c"), 0, 0.2, True).plan()
    train, valid = (samples_seen(parts, {"1": trials}, "sliding") for parts in (fit.train, fit.valid))
    assert not train & valid and len(valid) / (len(valid) + len(train)) == pytest.approx(0.2, abs=0.01)
