"""Self-paced movements in a stream: which are detected, how early, and how often the detector fires at rest."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from eegbench.data.breaks import is_bad
from eegbench.data.recording import Event, Recording
from eegbench.data.rest import Rest
from eegbench.data.tasks import ClassTask
from eegbench.data.trials import Trials
from eegbench.decoder import Decoder
from eegbench.decoder.streaming import Outputs
from eegbench.live.measures import activations
from eegbench.live.options import Live


def _within(times: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Whether each time lies in any of the intervals."""
    return np.asarray(
        np.searchsorted(np.sort(starts), times, "right") > np.searchsorted(np.sort(stops), times, "right")
    )


def _nearest(centres: pd.Series, times: np.ndarray) -> np.ndarray:
    """For each time, the index of the nearest of the rising `centres`; or −1 if there is none."""
    if centres.empty:
        return np.full(len(times), -1)
    return np.asarray(centres.index[np.searchsorted(centres.rolling(2).mean().iloc[1:], times)])


def _onsets_and_ends(events: Sequence[Event]) -> tuple[np.ndarray, np.ndarray]:
    return np.array([event.onset for event in events]), np.array([event.onset + event.duration for event in events])


def _at_rest(
    recording: Recording, task: ClassTask, rest: Rest, times: np.ndarray, window: float, early: float
) -> np.ndarray:
    """The moments at which a detection is false: it is too early for the next movement, and the last one is over."""
    onsets, ends = _onsets_and_ends([*rest.movements(recording, task), *rest.disturbances(recording, task)])
    bad_from, bad_until = _onsets_and_ends(list(filter(is_bad, recording.events)))
    is_moving = _within(times, onsets - early, np.maximum(ends + rest.after, onsets + task.tmax) + window)
    return ~is_moving & ~_within(times, bad_from, bad_until + window) & (times >= rest.after + window)


def detection_table(
    decoder: Decoder,
    recording: Recording,
    trials: Trials,
    tested: np.ndarray,
    outputs: Outputs,
    stride: float,
    options: Live,
    rest: Rest,
) -> pd.DataFrame:
    """A row for each tested trial of this recording, with the rest that lies nearer to it than to any other trial.

    So each moment counts once, under the decoder that tests its trial, and never in a window that has trained it.
    """
    task, sfreq = decoder.info.task, decoder.info.shape.sfreq
    assert isinstance(task, ClassTask)
    table = trials.table[trials.table["recording"] == trials.table["recording"][tested[0]]]
    starts, stops, window = table["start"] / sfreq, table["stop"] / sfreq, decoder.info.shape.n_times / sfreq
    idle, (earliest, latest), (times, values) = rest.label_in(task), options.detection_span(task.tmax), outputs
    moving = 1 - values[:, [idle]]  # any class of movement
    fired = [time for time, _ in activations(times, moving, options.threshold, options.dwell, options.refractory)]
    onsets, is_movement, is_other = starts - task.tmin, table["label"] != idle, ~table.index.isin(tested)

    def reaching_into(chosen: pd.Series | np.ndarray) -> np.ndarray:
        return _within(times, starts[chosen].to_numpy(), stops[chosen].to_numpy() + window)

    in_time = _within(times, onsets[is_movement].to_numpy() + earliest, onsets[is_movement].to_numpy() + latest)
    resting = ~in_time & ~reaching_into(is_other) & _at_rest(recording, task, rest, times, window, -earliest)
    in_time &= ~reaching_into(is_other & is_movement)
    owner = np.where(
        in_time,
        _nearest(onsets[is_movement] + (earliest + latest) / 2, times),
        _nearest((starts + stops + window) / 2, times),
    )
    moments = pd.DataFrame({"trial": owner, "fires": np.isin(times, fired), "time": times})
    timely, at_rest = moments[in_time].groupby("trial"), moments[resting].groupby("trial")
    counts = {
        "seconds_in_time": timely.size() * stride,
        "false_detections": at_rest["fires"].sum(),
        "rest_seconds": at_rest.size() * stride,
    }
    found = table.loc[tested, ["session", "run"]].assign(
        trial=tested,
        onset=recording.piece.start + onsets,
        is_movement=is_movement,
        lead=onsets - moments[in_time & moments["fires"]].groupby("trial")["time"].min(),
        true=table["label"],
        **{name: column.reindex(tested, fill_value=0) for name, column in counts.items()},
    )
    last_outputs = (np.searchsorted(times, stops[tested], "right") - 1).clip(min=0)
    return found.assign(hit=values[last_outputs].argmax(1) == found["true"]).reset_index(drop=True)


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


def detection_measures(table: pd.DataFrame, dead_time: float) -> pd.DataFrame:
    """A row for each subject, from the rows of `detection_table`."""
    totals, by_subject = _totals(table), table.groupby("subject", sort=False)
    n_movements, seconds = (totals[name].replace(0, np.nan) for name in ("is_movement", "rest_seconds"))
    rates, spans = totals["false_detections"] / seconds, totals["seconds_in_time"] / n_movements
    by_chance = [caught_by_chance(rate, span, dead_time) for rate, span in zip(rates, spans, strict=True)]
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
