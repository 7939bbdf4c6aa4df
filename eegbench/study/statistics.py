"""The stage that tests a run's scores against chance."""

from typing import Any

import numpy as np
import pandas as pd

from eegbench.audit.chance_tests import chance_tests, gain_of_group
from eegbench.audit.subjects import is_far_below, subjects_far_below
from eegbench.fitting.finished import Fits
from eegbench.results.summary import ChanceTest
from eegbench.stats.chance import against_null
from eegbench.stats.comparison import compare_sizes
from eegbench.stats.hypothesis import ALPHA, Row, as_family, wilcoxon
from eegbench.stats.metrics import BALANCED_ACCURACY, HEADLINE_METRICS, RMSE, accuracy_of
from eegbench.stats.scores import full_size, subject_means
from eegbench.study.stage import Earlier, Products, Stage, Trained

FEWEST_SHUFFLES = 19  # with fewer, p cannot reach 0.05
_JUDGED = (*HEADLINE_METRICS, BALANCED_ACCURACY)


def _judge_scores(trained: Trained, earlier: Earlier) -> Products:
    study, fits, design, given = trained.study, trained.fits, trained.design, Products()
    if not study.stats.enabled:
        return given
    scores = all_scores = earlier.table("scores")
    assert scores is not None and all_scores is not None
    chance, group = chance_tests(fits, design, study.seed)
    null = fits.scores(study.identity, shuffled=True)
    if len(null):
        given.tables["shuffles"] = null
        if not design.continuous:
            scores, null = (_pooled_scores(fits, design.metric, shuffled) for shuffled in (False, True))
            null["value"] += gain_of_group(fits, design)
        chance = shuffle_table(scores, null)
        # Shuffled windows lose the targets' autocorrelation, so the verdict cannot rest on them.
        if not design.continuous or study.stats.shuffle_targets == "shift":
            group |= _group_against_shuffles(scores, null, design.metric)
    obstacles = design.obstacles()
    validity: dict[str, Any] = {"p": None, "above": False} if obstacles else {"above": bool(group["p"] <= ALPHA)}
    if not obstacles:
        validity |= _far_below(group, chance[chance["metric"] == design.metric], fits)
    given.tables["chance"] = chance
    given.parts.append(ChanceTest(**group | validity, obstacles=obstacles, blocked=design.blocked))
    if not (design.split_inside_blocks or (design.learns_labels and design.blocked)):
        given.tests += against_chance(scores, chance, study.model_name)
    given.tests += compare_sizes(all_scores.assign(condition=study.strategy.name))
    return given


STATISTICS = Stage(_judge_scores, needs=["scores"], gives=["chance", "shuffles", ChanceTest])


def _far_below(group: dict[str, Any], subjects: pd.DataFrame, fits: Fits) -> dict[str, Any]:
    """Classes that take turns cost a decoder that learns the labels some hits, which is no sign of swapped labels."""
    gains = pd.Series(fits.order_gains(group["metric"] == BALANCED_ACCURACY), dtype=float)
    value = group["value"] - (min(gains.mean(), 0) if len(gains) else 0)
    subjects = subjects.assign(value=subjects["value"] - subjects["subject"].map(gains).fillna(0).clip(upper=0))
    return {
        "far_below": is_far_below(value, group["chance"], group["threshold"]),
        "subjects_far_below": subjects_far_below(subjects),
    }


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
    """chance.csv, from the scores of fits on shuffled labels."""
    means = subject_means(full_size(scores[scores["metric"].isin([*_JUDGED, RMSE])]))
    keys = ["subject", "target", "metric"]
    nulls = {key: values.to_numpy() for key, values in subject_means(shuffled, ["shuffle"]).groupby(keys)["value"]}
    rows = []
    for row in means[[*keys, "value"]].to_dict("records"):
        null = nulls.get(tuple(row[key] for key in keys))
        if null is not None:
            rows.append(row | {"n": len(null), **against_null(row["value"], null, row["metric"]), "method": "shuffles"})
    return pd.DataFrame(rows)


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
