import numpy as np
import pytest

from eegbench.data.tasks import ClassTask
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline
from eegbench.protocol.blocks import Blocks
from eegbench.protocol.design import Design
from eegbench.protocol.splits import SPLITS
from eegbench.protocol.strategies import Planner, Strategy
from tests.helpers import recording


def trials_of(*runs):
    """Each run is a string with a letter a trial."""
    task = ClassTask(classes=tuple((name, (name,)) for name in sorted(set("".join(runs)))), tmin=0, tmax=1)
    recordings = [
        recording(np.zeros(10 * len(run)), 10, list(enumerate(run)), run=str(number)) for number, run in enumerate(runs)
    ]
    return make_trials("1", recordings, task, Pipeline())


def design_of(trials, split):
    return Design({"1": trials}, Planner({"1": trials}, Strategy(), SPLITS[split](name=split), 0).plan())


def test_random_orders_are_not_taken_for_blocks():
    rng = np.random.default_rng(0)
    orders = ["".join(rng.permutation(list("ab" * n))) for n in rng.integers(8, 60, 200)]
    assert sum(Blocks.of(trials_of(order)).blocked for order in orders) <= 1


@pytest.mark.parametrize("split", ["kfold", "repeated", "chronological"])
@pytest.mark.parametrize("in_one_file", [True, False])
def test_no_split_cuts_a_block(split, in_one_file):
    runs = [letter * 7 for letter in "abababababab"]
    trials = trials_of("".join(runs)) if in_one_file else trials_of(*runs)
    design = design_of(trials, split)
    for fit in design.fits:
        sides = [
            {trial // 7 for trial in side} for side in (fit.train[0].trials, fit.valid[0].trials, fit.tests[0].trials)
        ]
        assert all(sides) and sum(map(len, sides)) == len(set().union(*sides)) == 12
    assert design.blocked == ["1"] and not design.split_inside_blocks


def test_labels_move_by_whole_block():
    trials = trials_of(*(letter * n for letter, n in zip("abbaab", (5, 6, 7, 5, 6, 7), strict=True)))
    labellings = trials.labels[Blocks.of(trials).orders(500, np.random.default_rng(0))]
    assert all(np.ptp(labellings[:, trials.runs == run], axis=1).max() == 0 for run in range(6))
    assert len(np.unique(labellings, axis=0)) == 20 == round(np.exp(Blocks.of(trials).log_arrangements()))


@pytest.mark.parametrize(
    ("runs", "words"),
    [
        (["a" * 10, "b" * 10], "share a block"),
        ([letter * 6 for letter in "ababab"], "too few blocks of one class"),
        (["abba" * 4, "c" * 8, "baab" * 4, "c" * 8], "class c has runs of its own"),
        ([letter * 6 for letter in "abbaabab"], ""),
    ],
)
def test_designs_that_no_test_can_judge(runs, words):
    obstacles = design_of(trials_of(*runs), "kfold").obstacles()
    assert bool(obstacles) == bool(words) and words in " ".join(obstacles)
