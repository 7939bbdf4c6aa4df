"""Self-paced movements in a stream: which are detected, how early, and how often the detector fires at rest."""

import numpy as np
import pandas as pd
from scipy import stats

from eegbench.decoder.rule import Rule
from eegbench.decoder.streaming import Outputs
from eegbench.live.classes import activation_table
from eegbench.live.moments import Timeline


def detection_table(timeline: Timeline, tested: np.ndarray, windows: Outputs, rule: Rule) -> pd.DataFrame:
    """A row for each tested trial of this recording, with the rest that lies nearer to it than to any other trial.

    So each moment counts once, under the decoder that tests its trial, and never in a window that has trained it.
    """
    names = {"is_command": "is_movement", "false_activations": "false_detections"}
    found, table = activation_table(timeline, tested, windows, rule).rename(columns=names), timeline.table.loc[tested]
    last_outputs = (np.searchsorted(windows.times, table["stop"] / timeline.info.shape.sfreq, "right") - 1).clip(min=0)
    return found.join(table[["session", "run"]]).assign(
        onset=timeline.recording.piece.start + timeline.events,
        lead=-found["activated_after"],
        hit=windows.values[last_outputs].argmax(1) == found["true"],
    )


def caught_by_chance(rate: float, seconds: float, dead_time: float) -> float:
    """How often a span of `seconds` holds an alarm of a detector that fires at random, `rate` times a second.

    Like the real one, it cannot fire again within `dead_time`, so it catches more than a Poisson process would.
    """
    busy = min(1.0, rate * dead_time)
    if seconds <= dead_time or busy == 1:
        return min(1.0, rate * seconds)
    return float(1 - (1 - busy) * np.exp(-rate / (1 - busy) * (seconds - dead_time)))


def _totals(table: pd.DataFrame) -> pd.DataFrame:
    columns = ["is_movement", "detected", "false_detections", "seconds_in_time", "rest_seconds"]
    return table.assign(detected=table["lead"].notna()).groupby("subject", sort=False)[columns].sum()


def detection_p(table: pd.DataFrame) -> float:
    """The probability of so many detections, if each subject's alarms fell on movements and on rest alike."""
    totals, distribution = _totals(table), np.ones(1)
    for _, row in totals[totals["seconds_in_time"] > 0].iterrows():
        n_alarms = int(row["detected"] + row["false_detections"])
        share = row["seconds_in_time"] / (row["seconds_in_time"] + row["rest_seconds"])
        distribution = np.convolve(distribution, stats.binom.pmf(np.arange(n_alarms + 1), n_alarms, share))
    return float(min(1, distribution[int(totals["detected"].sum()) :].sum()))


def detection_measures(table: pd.DataFrame, dead_time: float | pd.Series) -> pd.DataFrame:
    """A row for each subject, from the rows of `detection_table`. `dead_time` may differ by subject."""
    totals, by_subject = _totals(table), table.groupby("subject", sort=False)
    n_movements, seconds = (totals[name].replace(0, np.nan) for name in ("is_movement", "rest_seconds"))
    rates, spans = totals["false_detections"] / seconds, totals["seconds_in_time"] / n_movements
    by_chance = list(map(caught_by_chance, rates, spans, pd.Series(dead_time, totals.index)))
    return pd.DataFrame(
        {
            "movements": totals["is_movement"],
            "detected": totals["detected"] / n_movements,
            "detected_by_chance": pd.Series(by_chance, totals.index).where((rates + spans).notna()),
            "detection_p": pd.Series({subject: detection_p(rows) for subject, rows in by_subject}),
            "lead": by_subject["lead"].median(),
            "false_detections_a_minute": 60 * rates,
            "minutes_at_rest": totals["rest_seconds"] / 60,
        }
    )
