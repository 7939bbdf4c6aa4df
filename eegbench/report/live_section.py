"""What the replay of the test recordings showed."""

from functools import partial

from eegbench.audit.wording import metric_name
from eegbench.live.options import Live
from eegbench.report.figures import live as draw
from eegbench.report.page import Finding, Listing, Plot, Section
from eegbench.report.wording import p_equals
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import LiveResult
from eegbench.stats.hypothesis import ALPHA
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
    if live.metric != PEARSON_R and live.detection_p is None:
        text += _on_decisions(live)
    findings = [*_on_detections(live), Finding("warning" if gap >= _NOTABLE_GAP else "note", text)]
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


def _on_detections(live: LiveResult) -> list[Finding]:
    if live.detected is None or live.detection_p is None:
        return []
    text = f"In the stream, {live.detected:.0%} of the movements are detected"
    if live.lead is not None:
        text += f", typically {abs(live.lead):.2f} s {'before' if live.lead >= 0 else 'after'} the onset"
    if live.false_detections_a_minute is None or live.detected_by_chance is None:
        return [Finding("warning", f"{text}. No rest was tested, so this cannot be set against chance.")]
    text += (
        f", with {live.false_detections_a_minute:.1f} false detections a minute at rest. A detector that fired at "
        f"random that often would catch {live.detected_by_chance:.0%}."
    )
    if live.detection_p > ALPHA:
        return [Finding("warning", f"{text} The detections do not beat that ({p_equals(live.detection_p)}).")]
    return [Finding("note", f"{text} The detections beat that ({p_equals(live.detection_p)}).")]


def _detection_method(options: Live, tmax: float) -> str:
    earliest, latest = options.detection_span(tmax)
    return (
        f"A movement is detected when the probability of rest stays below {1 - options.threshold:g} for "
        f"{options.dwell:g} s, and this happens from {-earliest:g} s before its onset to {latest:g} s after it. The "
        f"detector then pauses for {options.refractory:g} s. A detection is false if it comes earlier, with the last "
        "movement over. Those during a movement and just after it count neither way. The live accuracy is that of the "
        "last output within each trial."
    )


def _detection_plot(run: RunFolder, options: Live, tmax: float) -> list[Plot]:
    live, rows = run.record.live, run.table("live_detections")
    if live is None or rows is None:
        return []
    caption = "The share of movements that have been detected by each moment, and what random alarms would catch."
    drawn = partial(draw.detections, rows[rows["is_movement"]], options.detection_span(tmax), live.detected_by_chance)
    return [Plot("live_detections", caption, drawn)]


def _chance_level(run: RunFolder) -> float:
    if run.record.continuous:
        return 0.0
    return run.record.chance_test.chance if run.record.chance_test else 1 / run.n_classes


def live_section(run: RunFolder) -> Section:
    """The live score over time or lag, and beside the offline score."""
    live, table, curves = run.record.live, run.table("live"), run.table("live_curves")
    if live is None or live.offline is None or table is None or curves is None:
        return Section("Live")
    options, tmax = Live(**run.config["live"]), run.config["dataset"].get("tmax") or 0.0
    is_self_paced = live.detection_p is not None
    text = f"Each test recording ran through its decoder as a stream, with an output every {live.stride:.3g} s. "
    if live.metric == PEARSON_R:
        text += "The pauses between test trials count too."
        caption = "r between the output and the target that much earlier. A peak right of zero means a late output."
    elif is_self_paced:
        text += _detection_method(options, tmax)
        caption = "How often the latest output names the trial's class, around movements and drawn moments of rest."
    else:
        text += (
            f"A class is activated when its probability stays above {options.threshold:g} for "
            f"{options.dwell:g} s. A trial's decision is its first activation; a trial with none has timed out, and "
            "takes the likeliest class at its end. An activation is false if its window holds no part of a trial. Bits "
            "a minute are Wolpaw's, at the pace of the recording."
        )
        caption = "How often the latest output names the trial's class. Before the cue it should be at chance."
    chance, event = _chance_level(run), "onset" if is_self_paced else "cue"
    ways = [way for way in _WAYS if way != "offline_causal" or run.record.steps_not_causal]
    return Section(
        "Live",
        [
            text,
            *_detection_plot(run, options, tmax),
            Plot("live_curves", caption, partial(draw.live_curves, curves, live.metric, live.offline, chance, event)),
            Plot(
                "live_scores",
                "Thin lines are subjects, and the thick one their mean. A fall is what the offline score overstates.",
                partial(draw.offline_against_live, table[ways].rename(columns=_WAYS), live.metric),
            ),
            Listing("live", "Live measures per subject. Times are in seconds.", table, folded=len(table) > 12),
        ],
    )
