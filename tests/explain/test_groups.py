import numpy as np

from eegbench.explain.summary import subject_groups
from eegbench.explain.view import long_table

DELTA, BETA = [1, 0.1, 0, 0, 0], [0.4, 0, 0.1, 1, 0]


def groups_of(profiles):
    noisy = (
        np.array(profiles) + np.random.default_rng(0).normal(0, 0.04, (len(profiles), 5)) * np.any(profiles, 1)[:, None]
    )
    return subject_groups(long_table(noisy, "relevance", subject=range(len(profiles)), target=["all"], band="abcde"))


def test_two_groups_and_a_flat_profile():
    groups, _ = groups_of([DELTA] * 7 + [BETA] * 5 + [[0] * 5])
    assert groups["group"][:7].nunique() == groups["group"][7:].nunique() == 1
    assert len(groups) == 12 and set(groups["group"]) == {1, 2}


def test_subjects_all_alike_or_alone_give_a_note():
    assert groups_of([DELTA] * 12) == (
        None,
        "The subjects do not fall into groups by the bands that their decoders use.",
    )
    assert "need 4 subjects" in groups_of([DELTA])[1]
