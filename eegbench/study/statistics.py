"""The statistics of one run."""

from typing import Any

import numpy as np
import pandas as pd

from eegbench.audit.chance_tests import chance_tests
from eegbench.config.schema import Study
from eegbench.fitting.finished import Fits
from eegbench.stats.chance import against_null
from eegbench.stats.comparison import compare_sizes
from eegbench.stats.hypothesis import ALPHA, Row, as_family, wilcoxon
from eegbench.stats.metrics import BALANCED_ACCURACY, HEADLINE_METRICS, accuracy_of
from eegbench.stats.scores import full_size, subject_means
from eegbench.store.cohort import Cohort
from eegbench.study.results import Results

FEWEST_SHUFFLES = 19  # with fewer, p cannot reach 0.05
_JUDGED = (*HEADLINE_METRICS, BALANCED_ACCURACY)


def judge_scores(study: Study, cohort: Cohort, fits: Fits, results: Results) -> None:
    scores, design = results.tables["scores"], fits.design(cohort)
    chance, group = chance_tests(fits, design, study.seed)
    if study.stats.shuffles and len(null := fits.scores(study.identity, shuffled=True)):
        results.tables["shuffles"] = null
        if not design.continuous:
            scores, null = (_pooled_scores(fits, design.metric, shuffled) for shuffled in (False, True))
        chance = shuffle_table(scores, null)
        # Shuffled windows lose the targets' autocorrelation, so the verdict cannot rest on them.
        if not design.continuous or study.stats.shuffle_targets == "shift":
            group |= _group_against_shuffles(scores, null, design.metric)
    obstacles = design.obstacles()
    results.tables["chance"] = chance
    results.summary["chance_test"] = group | {
        "p": None if obstacles else group["p"],
        "above": not obstacles and group["p"] <= ALPHA,
        "obstacles": obstacles,
        "blocked": design.blocked,
    }
    if not design.split_inside_blocks:
        results.tests += against_chance(scores, chance, study.model_name)
    results.tests += compare_sizes(results.tables["scores"].assign(condition=study.strategy.name))


def tested_trials(fits: Fits) -> dict[str, list[int]]:
    return {subject: trials.tolist() for subject, trials in fits.design({}).tested.items()}


def chance_table(scores: pd.DataFrame, fits: Fits, cohort: Cohort) -> pd.DataFrame:
    """chance.csv without shuffles, for the subjects in `scores`."""
    table = chance_tests(fits, fits.design(cohort), 0).subjects
    return table[table["subject"].isin(scores["subject"])]


def _pooled_scores(fits: Fits, metric: str, shuffled: bool) -> pd.DataFrame:
    """Shaped like scores.csv, with one row a subject (and shuffle) that counts hits over all folds."""
    return pd.DataFrame(
        {"subject": subject, "shuffle": number, "value": accuracy_of(counts, metric == BALANCED_ACCURACY)}
        for (subject, number), counts in fits.confusions(shuffled).items()
    ).assign(target="all", metric=metric, train_size="all")


def _group_against_shuffles(scores: pd.DataFrame, shuffled: pd.DataFrame, metric: str) -> dict[str, Any]:
    """Nothing where there are too few shuffles that all subjects have."""
    real, null = (full_size(table[table["metric"] == metric]) for table in (scores, shuffled))
    means = subject_means(null, ["shuffle"]).pivot_table("value", "shuffle", "subject").dropna().mean(axis=1)
    if len(means) < FEWEST_SHUFFLES:
        return {}
    return against_null(float(np.mean(subject_means(real)["value"])), means.to_numpy()) | {"method": "shuffles"}


def shuffle_table(scores: pd.DataFrame, shuffled: pd.DataFrame) -> pd.DataFrame:
    means = subject_means(full_size(scores[scores["metric"].isin([*_JUDGED, "rmse"])]))
    keys = ["subject", "target", "metric"]
    nulls = {key: own.to_numpy() for key, own in subject_means(shuffled, ["shuffle"]).groupby(keys)["value"]}
    return pd.DataFrame(
        row | {"n": len(null), **against_null(row["value"], null, row["metric"]), "method": "shuffles"}
        for row in means[[*keys, "value"]].to_dict("records")
        if (null := nulls.get(tuple(row[key] for key in keys))) is not None
    )


def against_chance(scores: pd.DataFrame, chance: pd.DataFrame, name: str) -> list[Row]:
    """The subjects' headline scores against their chance levels; against 0 where `chance` is empty."""
    if chance.empty:
        chance = subject_means(full_size(scores)).assign(chance=0.0)
    rows = [
        wilcoxon(group["value"].to_numpy(), group["chance"].to_numpy()) | {"target": target, "metric": metric}
        for (target, metric), group in chance.groupby(["target", "metric"], sort=False)
        if metric in _JUDGED
    ]
    return as_family(rows, "against chance", a=name, b="chance")
