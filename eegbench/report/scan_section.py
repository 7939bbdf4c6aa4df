"""The figures and tables of a run's scan."""

from functools import partial

import pandas as pd

from eegbench.report.figures import scans as draw
from eegbench.report.figures.scores import KEY_TO_STARS
from eegbench.report.page import Code, Item, Listing, Plot, Section
from eegbench.report.scan_findings import sessions_apart
from eegbench.report.wording import count
from eegbench.results.config_file import yaml_text
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import ChannelScan, ConditionScan, ScanResult, Summary, TimeScan
from eegbench.scans.smear import SHARE_OF_RESPONSE

_TITLES = {"time": "Scan of time", "channels": "Scan of channels", "conditions": "Scan of conditions"}


def scan_section(run: RunFolder) -> Section:
    """It is empty without a scan."""
    scan, items = run.record.scan, list[Item]()
    if scan is None:
        return Section("Scan")
    if scan.time:
        items = _of_time(run, scan, scan.time)
    if scan.channels:
        items = _of_channels(run, scan, scan.channels)
    if scan.conditions:
        items = _of_conditions(run, scan, scan.conditions)
    if run.verdict == "confounded":
        items = [item._replace(stamp="Verdict: confounded") if isinstance(item, Plot) else item for item in items]
    return Section(_TITLES.get(scan.name, "Scan"), items)


def chosen_steps_yaml(summary: Summary) -> str:
    """A file for `preprocess=` that uses the chosen electrodes; empty where the scan names none."""
    channels = summary.scan.channels if summary.scan else None
    if channels is None or not channels.steps:
        return ""
    content = {"name": f"chosen_{len(channels.channels)}", "steps": channels.steps}
    warning = "# These channels were chosen on this run's recordings, so only new recordings can score them fairly.\n"
    return warning + yaml_text(content, default_flow_style=None)


def _table(run: RunFolder, name: str) -> pd.DataFrame:
    table = run.table(name)
    return pd.DataFrame() if table is None else table


def _of_time(run: RunFolder, scan: ScanResult, time: TimeScan) -> list[Item]:
    tests, continuous = _table(run, "scan_time_tests"), run.record.continuous
    by_subject = _table(run, "scan_time").query("train_time == test_time")
    caption = (
        f"The mean over {count(len(scan.subjects), 'subject')} with its standard error; thin lines are subjects. A bar "
        "along the bottom marks a cluster above chance, whose edges are not exact. The key at the top shows one "
        f"window, and how far beyond it the filters reach for signal ({SHARE_OF_RESPONSE:.0%} of their response)."
    )
    if time.has_matrix:
        caption += " Right: each window's decoder tested in every window. Clusters above chance are outlined."
    along = tests.query("train_time == test_time").rename(columns={"test_time": "time", "p_diagonal": "p_corrected"})
    along = along.drop(columns=["train_time", "metric", "p_matrix"], errors="ignore")
    return [
        Plot("scan_time", caption, partial(draw.over_time, by_subject, tests, time, scan.metric, continuous)),
        Listing("scan_time", "Each window's mean score, with the p of its cluster.", along, folded=len(along) > 12),
    ]


def _of_channels(run: RunFolder, scan: ScanResult, channels: ChannelScan) -> list[Item]:
    label = "Chosen on the others" if channels.is_new_subject else "Each subject's own set"
    curves = {label: (_table(run, "scan_channels"), channels.curve)}
    if channels.group_curve:
        curves["One set for the group"] = _table(run, "scan_channels_group"), channels.group_curve
    searchlight = run.table("searchlight_tests")
    caption = (
        f"The mean over {count(len(scan.subjects), 'subject')} with its standard error. Each fold chose its channels "
        f"on training trials. A ring marks the fewest that keep {channels.keep:.0%} of the lead over chance."
    )
    if channels.has_average_reference:
        caption += " Each set has its own average reference."
    if searchlight is not None:
        together = f"with its {channels.n_in_searchlight - 1} nearest" if channels.n_in_searchlight > 1 else "alone"
        caption += f" Right: each channel {together}. Those in white, or starred, beat chance after correction."
    table = pd.concat(
        pd.DataFrame({"choice": name, "n_channels": curve.sizes, "value": curve.scores, "p_corrected": curve.p or None})
        for name, (_, curve) in curves.items()
    )
    items: list[Item] = [
        Plot("scan_channels", caption, partial(draw.over_channels, curves, searchlight, scan, run.layout)),
        Listing("scan_channels", "The curves' points. The p of all channels is not corrected.", table, folded=True),
    ]
    if text := chosen_steps_yaml(run.record):
        items += ["To use the chosen set, give the run's chosen_channels.yaml to preprocess=.", Code(text)]
    return items


def _of_conditions(run: RunFolder, scan: ScanResult, conditions: ConditionScan) -> list[Item]:
    tests, by_subject = _table(run, "scan_conditions_tests"), _table(run, "scan_conditions")
    caption = (
        f"Left: the mean over {count(len(scan.subjects), 'subject')}, with split={conditions.split['name']} and equal "
        f"numbers of training trials. Stars are for the test against chance ({KEY_TO_STARS}); ▼ and ▲ mark a transfer "
        f"that differs from training in the tested {conditions.by}. Both are corrected by FDR. "
    )
    if conditions.by == "session" and len(conditions.names) > 2:
        by_subject = by_subject.assign(apart=sessions_apart(by_subject, conditions.names))
        caption += "Right: the score against the distance between the sessions; thin lines are subjects."
    else:
        caption += "Right: each subject's mean within and across."
    about = "Each cell against chance, and each transfer's difference from training in the tested condition."
    return [
        Plot("scan_conditions", caption, partial(draw.over_conditions, by_subject, tests, conditions, scan)),
        Listing("scan_conditions", about, tests.drop(columns="metric"), folded=len(tests) > 12),
    ]
