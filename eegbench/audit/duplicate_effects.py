"""What duplicate trials do to a study: which test trials were trained on, and which files hold them."""

from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from eegbench.data.trials import Trials
from eegbench.protocol.design import Design, learned_from
from eegbench.results.summary import ControlResult

Trial = tuple[str, int]  # subject and number
_LEAST_SHARE = 0.02  # of the test trials; fewer copies move no score by more than a point


def _copies_of(pairs: pd.DataFrame) -> dict[Trial, list[Trial]]:
    """Each trial that has a copy, with all trials that hold its signal, itself included."""
    ends = [list(zip(pairs[f"{side}subject"], pairs[f"{side}trial"], strict=True)) for side in ("", "other_")]
    numbers = {trial: number for number, trial in enumerate(dict.fromkeys(ends[0] + ends[1]))}
    links = tuple([numbers[trial] for trial in side] for side in ends)
    graph = sparse.coo_array((np.ones(len(pairs)), links), shape=(len(numbers),) * 2)
    groups: dict[int, list[Trial]] = {}
    for trial, group in zip(numbers, connected_components(graph, directed=False)[1].tolist(), strict=True):
        groups.setdefault(group, []).append(trial)
    return {trial: group for group in groups.values() for trial in group}


def with_files(pairs: pd.DataFrame, cohort: Mapping[str, Trials]) -> pd.DataFrame:
    """duplicates.csv"""

    def files(side: str) -> list[str]:
        return [cohort[s].file_of(t) for s, t in zip(pairs[f"{side}subject"], pairs[f"{side}trial"], strict=True)]

    return pairs.assign(file=files(""), other_file=files("other_"))


def judge_copies(pairs: pd.DataFrame, design: Design) -> ControlResult:
    """`pairs` is duplicates.csv. A copy on the other side of a split leaks; two tested copies count twice."""
    copies = _copies_of(pairs) if len(pairs) else {}
    tested = {(subject, trial) for subject, trials in design.tested.items() for trial in trials.tolist()}
    trained_on: set[Trial] = set()
    for fit in design.fits if copies else ():
        learned = learned_from(fit)
        for trial in ((fit.subject, number) for test in fit.tests for number in test.trials):
            if any(number in learned.get(subject, ()) for subject, number in copies.get(trial, ())):
                trained_on.add(trial)
    twice = [trial for trial in tested if sum(other in tested for other in copies.get(trial, ())) > 1]
    files = Counter(pairs[["subject", "file", "other_subject", "other_file"]].itertuples(index=False, name=None))

    def matters(trials: Collection[Trial]) -> bool:
        """In the whole study, or in one subject."""
        by_subject = Counter(subject for subject, _ in trials)
        in_one = any(count >= max(2, 0.1 * len(design.tested[subject])) for subject, count in by_subject.items())
        return in_one or len(trials) >= _LEAST_SHARE * len(tested)

    return ControlResult(
        n_pairs=len(pairs),
        n_tested=len(tested),
        n_trained_on=len(trained_on),
        n_counted_twice=len(twice),
        files=[[*names, count] for names, count in files.most_common()],
        leans=matters(trained_on),
        counts_twice=matters(twice),
    )
