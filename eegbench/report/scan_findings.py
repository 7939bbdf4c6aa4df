"""What the scans and the calibration curve found, in plain words."""

import numpy as np
import pandas as pd

from eegbench.audit.reasons import metric_name
from eegbench.errors import listing
from eegbench.report.wording import Finding, count, p_equals
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import ChannelCurve, ChannelScan, ConditionScan, ScanResult, TimeScan
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.scores import FULL_SIZE, headline_scores, size_means

_KEPT_BY_CALIBRATION = 0.9  # of the lead over chance
_MOST_TRANSFERS_NAMED = 2


def scan_findings(run: RunFolder) -> list[Finding]:
    """The scan's answer, and what limits it."""
    scan = run.record.scan
    if scan is None:
        return []
    if scan.skipped:
        return [Finding("warning", f"scan={scan.name} has no result. {scan.skipped}")]
    sentences = []
    if scan.time:
        sentences = _of_time(scan, scan.time, run.record.continuous)
    if scan.channels:
        sentences = _of_channels(scan, scan.channels) + _of_searchlight(run.table("searchlight_tests"))
    if scan.conditions and (tests := run.table("scan_conditions_tests")) is not None:
        sentences = _of_conditions(scan, scan.conditions, tests)
    if scan.obstacles:
        sentences.append(f"The scan has no test against chance. {scan.obstacles[0]}")
    if is_confounded := run.verdict == "confounded":
        sentences.append("The verdict is confounded, so this may describe the confound and not the brain.")
    return [Finding("warning" if is_confounded else "note", " ".join(sentences))]


def _seconds(time: float) -> str:
    return f"{round(time, 3) + 0.0:g}".replace("-", "−")


def _span(times: list[float]) -> str:
    return f"at {_seconds(times[0])} s" if times[0] == times[1] else f"from {' to '.join(map(_seconds, times))} s"


def _of_time(scan: ScanResult, time: TimeScan, continuous: bool) -> list[str]:
    peak = f"{metric_name(scan.metric)} peaks at {time.peak_score:.3f}"
    if continuous:
        side = "before" if time.peak_time < 0 else "after"
        peak += f" when the window's centre lies {_seconds(abs(time.peak_time))} s {side} the movement"
    else:
        peak += f" around {_seconds(time.peak_time)} s"
    sentences = [f"In windows of {time.window:.3g} s, {peak}."]
    along = sorted((found for found in time.clusters if found.kind == "diagonal"), key=lambda found: found.train_times)
    if along:
        spans = " and ".join(f"{_span(found.train_times)} ({p_equals(found.p)})" for found in along)
        sentences.append(
            f"It is above chance in {'a cluster' if len(along) == 1 else 'clusters'} of windows centred {spans}."
        )
    elif not scan.obstacles:
        sentences.append("No cluster of windows is above chance, so that peak may be luck.")
    if in_matrix := [found for found in time.clusters if found.kind == "matrix"]:
        largest = max(in_matrix, key=lambda found: found.n_cells)
        sentences.append(
            f"Across time, the largest cluster has decoders trained {_span(largest.train_times)} and tested "
            f"{_span(largest.test_times)} ({p_equals(largest.p)})."
        )
    if along and continuous:
        sentences.append("A movement resembles itself from moment to moment, so the cluster's width is no latency.")
    if along and (not continuous or time.steps_not_causal):
        sentences.append(_of_onset(time))
    return sentences


def _of_onset(time: TimeScan) -> str:
    if time.steps_not_causal:
        reach = f", by about {time.smear_before:.2g} s" if time.smear_before else ""
        return (
            f"No onset is claimed, as later signal leaks into earlier windows through {listing(time.steps_not_causal)}"
            f"{reach}. For one, use causal steps, such as preprocess=smr_causal."
        )
    if time.onset is None:
        return "No single window beats chance after correction, so no onset is claimed."
    text = f"The steps are causal, so the information is there by {_seconds(time.onset)} s at the latest."
    if time.onset < time.times[0] + time.window / 2 + time.stride / 2:
        text += " That is the end of the first window: lower dataset.tmin to see when it begins."
    return text


def _of_curve(scan: ScanResult, curve: ChannelCurve, keep: float, noun: str, how: str) -> str:
    score_of_all, n_all = curve.scores[-1], curve.sizes[-1]
    if curve.n_enough is not None:
        score = curve.scores[curve.sizes.index(curve.n_enough)]
        share = (score - scan.chance) / (score_of_all - scan.chance)
        interval = "; 95% CI of the difference {:.3f} to {:.3f}".format(*curve.interval) if curve.interval else ""
        return (
            f"{count(curve.n_enough, noun)}, {how}, keep{'s' if curve.n_enough == 1 else ''} "
            f"{'all' if share >= 1 else f'{share:.0%}'} of the lead over chance ({metric_name(scan.metric)} "
            f"{score:.3f}, against {score_of_all:.3f} with all {n_all}{interval})."
        )
    best = int(np.argmax(curve.scores[:-1]))
    scored = f"the score is {curve.scores[best]:.3f} with {curve.sizes[best]}, and {score_of_all:.3f} with all {n_all}"
    if not curve.p:
        return f"With {noun}s {how}, {scored}."
    if curve.p[-1] <= ALPHA:
        return (
            f"No smaller set of {noun}s, {how}, is shown to keep {keep:.0%} of the lead over chance: at best, {scored}."
        )
    if curve.p[best] <= ALPHA:
        return (
            f"With {noun}s {how}, {scored}. The few beat chance (corrected {p_equals(curve.p[best])}), and all do not."
        )
    return f"Neither all {n_all} {noun}s nor fewer, {how}, beat chance."


def _of_channels(scan: ScanResult, channels: ChannelScan) -> list[str]:
    noun = "electrode" if channels.are_electrodes else "channel"
    how = "chosen on the other subjects" if channels.is_new_subject else "chosen on each subject's training trials"
    sentences = [_of_curve(scan, channels.curve, channels.keep, noun, how)]
    if channels.group_curve:
        sentences.append(_of_curve(scan, channels.group_curve, channels.keep, noun, "chosen as one set for the group"))
    if channels.channels:
        reference = f" It also needs the reference, {listing(channels.reference)}." if channels.reference else ""
        sentences.append(
            f"On all training trials, the set is {listing(channels.channels, 32)}; chosen_channels.yaml has the steps "
            f"that use it.{reference} Its size was read off the test scores, so confirm it on new recordings."
        )
    return sentences


def _of_searchlight(tests: pd.DataFrame | None) -> list[str]:
    if tests is None or "p_corrected" not in tests:
        return []
    above = tests[tests["p_corrected"] <= ALPHA].sort_values("value", ascending=False)
    if above.empty:
        return ["No place on the searchlight map beats chance after correction."]
    return [
        f"On the searchlight map, {len(above)} of {len(tests)} places beat chance after correction, led by "
        f"{', '.join(above['channel'][:3])} ({above['value'].iloc[0]:.3f} at the best)."
    ]


def _of_transfer(row: pd.Series, prefix: str) -> str:
    train, test = prefix + row["train"], prefix + row["test"]
    text = f"From {train} to {test} it is {row['value']:.3f}"
    if "p_fdr" not in row:
        return f"{text}."
    beats = "above chance" if row["p_fdr"] <= ALPHA else "not shown to beat chance"
    if abs(row["difference"]) < 0.0005:
        return f"{text}: {beats} ({p_equals(row['p_fdr'])}), and level with training in {test}."
    side = "behind" if row["difference"] < 0 else "ahead of"
    luck = "" if row["p_difference_fdr"] <= ALPHA else ", which can be luck"
    return (
        f"{text}: {beats} ({p_equals(row['p_fdr'])}), and {abs(row['difference']):.3f} {side} training in {test}{luck} "
        f"({p_equals(row['p_difference_fdr'])})."
    )


def sessions_apart(table: pd.DataFrame, names: list[str]) -> pd.Series:
    """For each row, by how many sessions its test comes after its training."""
    return table["test"].map(names.index) - table["train"].map(names.index)


def _of_conditions(scan: ScanResult, conditions: ConditionScan, tests: pd.DataFrame) -> list[str]:
    by, fewest, most = conditions.by, min(conditions.n_train.values()), max(conditions.n_train.values())
    n_train = f"{fewest}" if fewest == most else f"{fewest} to {most}"
    within, across = tests[tests["train"] == tests["test"]], tests[tests["train"] != tests["test"]]
    sentences = [
        f"With the same number of training trials in all of a subject's cells ({n_train}), "
        f"{metric_name(scan.metric)} is {within['value'].mean():.3f} "
        f"within a {by} and {across['value'].mean():.3f} across {by}s."
    ]
    prefix = "session " if by == "session" else ""
    if "p_fdr" in tests and len(weak := within[within["p_fdr"] > ALPHA]):
        sentences.append(f"Within {listing(prefix + weak['test'], 6)}, it is not shown to beat chance.")
    if len(across) <= _MOST_TRANSFERS_NAMED:
        sentences += [_of_transfer(row, prefix) for _, row in across.iterrows()]
    elif "p_fdr" in tests:
        n_behind = ((across["p_difference_fdr"] <= ALPHA) & (across["difference"] < 0)).sum()
        sentences.append(
            f"Of {len(across)} transfers, {(across['p_fdr'] <= ALPHA).sum()} beat chance, and {n_behind} are clearly "
            f"behind training in the tested {by}."
        )
    if by == "session" and len(conditions.names) > 2:
        changes = across.groupby(sessions_apart(across, conditions.names))["difference"].mean()
        if len(later := changes[changes.index > 0]) > 1:
            first, last = (f"{later[gap]:+.3f} after {count(gap, 'session')}" for gap in later.index[[0, -1]])
            sentences.append(f"Against training in the tested session, an older decoder scores {first}, and {last}.")
    if conditions.left_out:
        sentences.append(f"Subject {listing(conditions.left_out, 8)} has one {by} alone, and was left out.")
    return sentences


def calibration_findings(run: RunFolder) -> list[Finding]:
    """How many of the subject's training trials give most of the lead over chance."""
    means = size_means(headline_scores(run.scores.assign(condition="")))
    if means.empty:
        return []
    points = means.groupby("train_size", sort=False)[["n_train", "value"]].mean()
    if FULL_SIZE not in points.index:
        return []
    full, smaller, test = points.loc[FULL_SIZE], points.drop(FULL_SIZE), run.record.chance_test
    metric, fewest = means["metric"].iloc[0], smaller.iloc[0]
    text = (
        f"On the calibration curve, {metric_name(metric)} goes from {fewest['value']:.3f} with {fewest['n_train']:.0f} "
        f"training trials to {full['value']:.3f} with all {full['n_train']:.0f}."
    )
    if test and test.above and test.metric == metric:
        shares = (smaller["value"] - test.chance) / (full["value"] - test.chance)
        stays_enough = (shares >= _KEPT_BY_CALIBRATION)[::-1].cummin()[::-1]
        if stays_enough.any():
            text += f" From {smaller['n_train'][stays_enough].iloc[0]:.0f} trials on, it keeps"
        else:
            text += " No smaller size keeps"
        text += f" {_KEPT_BY_CALIBRATION:.0%} of the lead over chance."
    return [Finding("note", text)]
