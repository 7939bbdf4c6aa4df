"""In how many subjects does the effect show? And is a score so far below chance that something must be swapped?"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from eegbench.audit.chance_tests import chance_tests
from eegbench.audit.inputs import AuditInputs
from eegbench.fitting.finished import Fits
from eegbench.results.summary import Prevalence
from eegbench.stats.hypothesis import ALPHA

_FAR = 2.0  # times the distance from chance to the threshold: about 3.3 standard errors


def stands_without(subjects: set[str], inputs: AuditInputs, fits: Fits) -> bool:
    """Whether the other subjects beat chance together."""
    others = replace(fits, finished=[done for done in fits.main if done.fit.subject not in subjects])
    design = others.design(inputs.cohort)
    if not others.finished or design.obstacles():
        return False
    return bool(chance_tests(others, design, inputs.seed).group["p"] <= ALPHA)


def prevalence_of(n_above: int, n_subjects: int) -> tuple[float, float, float]:
    """The share of the population in whom the test would find a true effect, with its 95% interval.

    A subject passes with that probability, or else by luck (Ince, Paton, Kay and Schyns 2021). The interval is
    the exact binomial one.
    """
    low, high = stats.binomtest(n_above, n_subjects).proportion_ci()
    estimate, low, high = np.clip((np.array([n_above / n_subjects, low, high]) - ALPHA) / (1 - ALPHA), 0, 1).tolist()
    return estimate, low, high


def prevalence(chance: pd.DataFrame, inputs: AuditInputs, fits: Fits) -> Prevalence:
    """From the subjects' rows of chance.csv, in the headline metric."""
    by_subject = chance.groupby("subject", sort=False)
    p, scores = by_subject["p"].min() * by_subject.size(), by_subject["value"].mean()  # a row for each target
    above = [str(subject) for subject in p.index[p <= ALPHA]]
    estimate, low, high = prevalence_of(len(above), len(p))
    found = Prevalence(subjects=above, n_subjects=len(p), estimate=estimate, ci_low=low, ci_high=high)
    # The fewest subjects, from the best down, without whom the group is at chance.
    best_first = sorted(above, key=lambda subject: -scores[subject])
    for n_best in sorted({1, len(above)}):
        few = best_first[:n_best]
        if few and 2 * len(few) < len(p) and not stands_without(set(few), inputs, fits):
            others = scores.drop(few)
            return found.model_copy(update={"rests_on": few, "others": [float(others.min()), float(others.max())]})
    return found


def is_far_below(value: float, chance: float, threshold: float, n_tests: int = 1) -> bool:
    """Whether luck cannot explain how low a score is."""
    return bool(threshold > chance and chance - value > (_FAR + np.log10(n_tests) / 3) * (threshold - chance))


def subjects_far_below(chance: pd.DataFrame) -> list[str]:
    """From the subjects' rows of chance.csv."""
    rows = chance[["subject", "value", "chance", "threshold"]].itertuples(index=False)
    below = (subject for subject, value, level, bound in rows if is_far_below(value, level, bound, len(chance)))
    return list(dict.fromkeys(map(str, below)))
