"""What the replay of the test recordings showed."""

from functools import partial

from eegbench.audit.wording import metric_name
from eegbench.report.figures import live as draw
from eegbench.report.page import Finding, Listing, Plot, Section
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import LiveResult
from eegbench.stats.metrics import PEARSON_R

_NOTABLE_GAP = 0.03
_WAYS = {"offline": "Offline", "offline_causal": "Offline,\ncausal steps", "live": "Live"}


def causality_sentence(run: RunFolder) -> str:
    """Names the steps that used future samples. It is empty if none did."""
    if not (steps := run.record.steps_not_causal):
        return ""
    return f"The pipeline is not causal: {' and '.join(steps)} used future samples, so it cannot run live as it is."


def live_findings(run: RunFolder) -> list[Finding]:
    """The live score and how far the offline score overstates it, or why there is none."""
    if (live := run.record.live) is None:
        return []
    if live.offline is None or live.live is None:
        return [Finding("warning", f"There is no live score. {live.skipped} {causality_sentence(run)}".strip())]
    gap = live.offline - live.live
    text = f"Replayed as a stream, the decoder's {metric_name(live.metric)} is {live.live:.3f}. "
    text += f"The offline score overstates that by {gap:.3f}." if gap >= 0.0005 else "The offline score is no higher."
    if live.metric != PEARSON_R:
        text += _on_decisions(live)
    findings = [Finding("warning" if gap >= _NOTABLE_GAP else "note", text)]
    if sentence := causality_sentence(run):
        again = f" The replay trained it again with causal steps, which score {live.offline_causal:.3f} offline."
        findings.append(Finding("note", sentence + again))
    return findings


def _on_decisions(live: LiveResult) -> str:
    text = f" A decision takes {live.delay:.1f} s, and carries {live.bits_a_minute or 0:.1f} bits a minute."
    rate = live.false_activations_a_minute
    if rate is None:
        return f"{text} No window lies wholly at rest, so false activations could not be counted."
    return f"{text} At rest there are {rate:.1f} false activations a minute."


def _chance_level(run: RunFolder) -> float:
    if run.record.continuous:
        return 0.0
    return run.record.chance_test.chance if run.record.chance_test else 1 / run.n_classes


def live_section(run: RunFolder) -> Section:
    """The live score over time or lag, and beside the offline score."""
    live, table, curves = run.record.live, run.table("live"), run.table("live_curves")
    if live is None or live.offline is None or table is None or curves is None:
        return Section("Live")
    options = run.config["live"]
    text = f"Each test recording ran through its decoder as a stream, with an output every {live.stride:.3g} s. "
    if live.metric == PEARSON_R:
        text += "The pauses between test trials count too."
        caption = "r between the output and the target that much earlier. A peak right of zero means a late output."
    else:
        text += (
            f"A class is activated when its probability stays above {options['threshold']:g} for "
            f"{options['dwell']:g} s. A trial's decision is its first activation; a trial with none has timed out, and "
            "takes the likeliest class at its end. An activation is false if its window holds no part of a trial. Bits "
            "a minute are Wolpaw's, at the pace of the recording."
        )
        caption = "How often the latest output names the trial's class. Before the cue it should be at chance."
    chance = _chance_level(run)
    ways = [way for way in _WAYS if way != "offline_causal" or run.record.steps_not_causal]
    return Section(
        "Live",
        [
            text,
            Plot("live_curves", caption, partial(draw.live_curves, curves, live.metric, live.offline, chance)),
            Plot(
                "live_scores",
                "Thin lines are subjects, and the thick one their mean. A fall is what the offline score overstates.",
                partial(draw.offline_against_live, table[ways].rename(columns=_WAYS), live.metric),
            ),
            Listing("live", "Live measures per subject. Times are in seconds.", table, folded=len(table) > 12),
        ],
    )
