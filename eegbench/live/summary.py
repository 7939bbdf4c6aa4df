"""From the replays' tables to a row of measures for each subject, and the curves."""

import numpy as np
import pandas as pd

from eegbench.live.detections import caught_by_chance, detection_measures
from eegbench.live.measures import bits_a_decision

_DETECTION_COLUMNS = [
    *("subject", "session", "run", "fold", "trial", "onset", "is_movement", "lead"),
    *("seconds_in_time", "false_detections", "rest_seconds"),
]


def _mean_hit(table: pd.DataFrame, by: list[str], balanced: bool) -> pd.Series:
    groups = [*by, "true"] if balanced else by
    return table.groupby(groups, sort=False)["hit"].mean().groupby(by, sort=False).mean()


def _curves(tables: dict[str, pd.DataFrame], balanced: bool) -> pd.DataFrame:
    curves = _mean_hit(tables["courses"], ["subject", "time"], balanced).rename("value").reset_index()
    return curves.assign(target="all")[["subject", "target", "time", "value"]]


def _without_cues(decisions: pd.DataFrame, false_a_second: pd.Series) -> pd.DataFrame:
    """For each subject, how many commands the first activation gets right, and what random activations would."""
    commands = decisions[decisions["is_command"]].assign(hit=lambda table: table["activated"] == table["true"])
    by_subject = commands.groupby("subject", sort=False)
    means = by_subject[["hit", "seconds_in_time", "dead_time"]].mean()
    rates = false_a_second.reindex(means.index)
    caught = pd.Series(map(caught_by_chance, rates, means["seconds_in_time"], means["dead_time"]), means.index, float)
    measures = {
        "hits": means["hit"],
        "hits_by_chance": caught.where(rates.notna()) / commands["true"].nunique(),
        "hit_delay": commands[commands["hit"]].groupby("subject")["activated_after"].median().reindex(means.index),
    }
    return pd.DataFrame(measures)


def of_classes(tables: dict[str, pd.DataFrame], n_classes: int, balanced: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each subject's measures with cues and without them; and the accuracy over time from the cue."""
    decisions = tables["decisions"].assign(hit=lambda table: table["true"] == table["decided"])
    by_subject, accuracy = decisions.groupby("subject", sort=False), _mean_hit(decisions, ["subject"], balanced)
    unhurried = decisions.assign(hit=decisions["true"] == decisions["at_end"])
    minutes = by_subject["rest_seconds"].sum() / 60
    rates = by_subject["false_activations"].sum() / minutes.replace(0, np.nan)
    measures = {
        "at_trial_end": _mean_hit(unhurried, ["subject"], balanced),
        "live": accuracy,
        "delay": by_subject["delay"].median(),
        "timed_out": by_subject["timed_out"].mean(),
        "false_activations_a_minute": rates,
        "minutes_at_rest": minutes,
        "bits_a_minute": accuracy.apply(bits_a_decision, n_classes=n_classes) * 60 / by_subject["pace"].median(),
    }
    return pd.DataFrame(measures).join(_without_cues(decisions, rates / 60)), _curves(tables, balanced)


def of_detections(tables: dict[str, pd.DataFrame], balanced: bool) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """For self-paced movements: each subject's measures, the accuracy over time from the onset, and a row a trial.

    There is no cue, and so no decision that follows one. `live` is the accuracy of the stream where each trial ends.
    """
    rows = tables["detections"].drop_duplicates(["subject", "trial"])  # some splits test a trial more than once
    measures = detection_measures(rows, rows.groupby("subject")["dead_time"].mean())
    measures.insert(0, "live", _mean_hit(rows, ["subject"], balanced))
    return measures, _curves(tables, balanced), rows.sort_values(["subject", "trial"])[_DETECTION_COLUMNS].round(6)


def of_targets(tables: dict[str, pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each subject's live r and best lag; and r over the lags."""
    curves = tables["lags"].groupby(["subject", "target", "time"], sort=False, as_index=False)["value"].mean()
    by_lag = curves.pivot_table("value", "subject", "time", sort=False)
    measures = {"live": by_lag[0.0], "best_lag": by_lag.idxmax(axis=1), "at_best_lag": by_lag.max(axis=1)}
    return pd.DataFrame(measures), curves
