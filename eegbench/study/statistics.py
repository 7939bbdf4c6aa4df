"""The statistics of one run."""

import pandas as pd

from eegbench.config.schema import Study
from eegbench.runtime.preparing import Cohort
from eegbench.stats.chance import against_null, binomial_bound
from eegbench.stats.comparison import compare_sizes
from eegbench.stats.hypothesis import Row, as_family, wilcoxon
from eegbench.stats.metrics import HEADLINE_METRICS
from eegbench.stats.scores import full_size, subject_means
from eegbench.study.fits import Fits
from eegbench.study.results import Results


def judge_scores(study: Study, cohort: Cohort, fits: Fits, results: Results) -> None:
    scores = results.tables["scores"]
    chance = chance_table(scores, fits, cohort)
    if study.stats.shuffles and len(null := fits.scores(study.identity, shuffled=True)):
        results.tables["shuffles"], chance = null, shuffle_table(scores, null)
    results.tables["chance"] = chance
    results.tests += against_chance(scores, chance, study.model_name)
    results.tests += compare_sizes(scores.assign(condition=study.strategy.name))


def tested_trials(fits: Fits) -> dict[str, list[int]]:
    tested: dict[str, set[int]] = {}
    for fit, *_ in fits.main:
        tested.setdefault(fit.subject, set()).update(trial for test in fit.tests for trial in test.trials)
    return {subject: sorted(trials) for subject, trials in tested.items()}


def chance_table(scores: pd.DataFrame, fits: Fits, cohort: Cohort) -> pd.DataFrame:
    means = subject_means(full_size(scores))
    tested = tested_trials(fits)
    return pd.DataFrame(
        row
        | binomial_bound(cohort[row["subject"]].labels[tested[row["subject"]]], row["value"])
        | {"method": "binomial"}
        for row in means[means["metric"] == "accuracy"][["subject", "target", "metric", "value"]].to_dict("records")
    )


def shuffle_table(scores: pd.DataFrame, shuffled: pd.DataFrame) -> pd.DataFrame:
    means = subject_means(full_size(scores[scores["metric"].isin([*HEADLINE_METRICS, "rmse"])]))
    keys = ["subject", "target", "metric"]
    nulls = {key: own.to_numpy() for key, own in subject_means(shuffled, ["shuffle"]).groupby(keys)["value"]}
    return pd.DataFrame(
        row | {"n": len(null), **against_null(row["value"], null, row["metric"]), "method": "shuffles"}
        for row in means[[*keys, "value"]].to_dict("records")
        if (null := nulls.get(tuple(row[key] for key in keys))) is not None
    )


def against_chance(scores: pd.DataFrame, chance: pd.DataFrame, name: str) -> list[Row]:
    """The group's headline score against its chance level; for r without shuffles, against 0."""
    if chance.empty:
        chance = subject_means(full_size(scores)).assign(chance=0.0)
    rows = [
        wilcoxon(group["value"].to_numpy(), group["chance"].to_numpy()) | {"target": target, "metric": metric}
        for (target, metric), group in chance.groupby(["target", "metric"], sort=False)
        if metric in HEADLINE_METRICS
    ]
    return as_family(rows, "against chance", a=name, b="chance")
