"""What the replay of the test recordings showed."""

from functools import partial

from eegbench.audit.wording import metric_name
from eegbench.live.options import Live
from eegbench.protocol.strategies import Strategy
from eegbench.report.figures import live as draw
from eegbench.report.page import Finding, Listing, Plot, Section
from eegbench.report.wording import p_equals
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import LiveResult
from eegbench.settings import parse
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import PEARSON_R

_NOTABLE_GAP = 0.03
_NOTABLE_EXCESS = 2.0  # times the rate of false activations that was asked for
_WAYS = {"offline": "Offline", "offline_causal": "Offline,\ncausal steps", "live": "Live"}


def causality_sentence(run: RunFolder) -> str:
    """Names the steps that used future samples. It is empty if none did."""
    if not (steps := run.record.steps_not_causal):
        return ""
    return f"The pipeline is not causal: {' and '.join(steps)} used future samples, so it cannot run live as it is."


def live_findings(run: RunFolder) -> list[Finding]:
    """The live score, and what the causal steps and the rule each cost; or why there is none."""
    if (live := run.record.live) is None:
        return []
    if live.offline is None or live.offline_causal is None or live.live is None:
        return [Finding("warning", f"There is no live score. {live.skipped} {causality_sentence(run)}".strip())]
    name, has_cues = metric_name(live.metric), live.metric != PEARSON_R and live.detection_p is None
    unhurried = live.offline_causal if live.at_trial_end is None else live.at_trial_end
    loss = unhurried - live.live
    text = f"Replayed as a stream, the decoder's {name} is {live.live:.3f}. "
    if has_cues:
        text += _on_decisions(live, unhurried, loss)
    else:
        where = ", pauses included," if live.metric == PEARSON_R else ""
        text += f"That{where} is {_less(loss)} the same decoder gets on the cut trials."
    findings = [*_on_detections(live), Finding("warning" if loss >= _NOTABLE_GAP else "note", text)]
    findings += _without_cues(live) if has_cues else []
    findings += _on_the_rate(run, live) if live.metric != PEARSON_R else []
    if sentence := causality_sentence(run):
        cost = live.offline - live.offline_causal
        sentence += (
            f" The replay trained it again with causal steps, which score {live.offline_causal:.3f} offline: "
            f"{_less(cost)} the run's own. preprocess.causal=true trains that form alone."
        )
        findings.append(Finding("warning" if cost >= _NOTABLE_GAP else "note", sentence))
    return findings


def _less(loss: float) -> str:
    return f"{loss:.3f} less than" if loss >= 0.0005 else "no less than"


def _on_decisions(live: LiveResult, unhurried: float, loss: float) -> str:
    if live.timed_out == 1:
        text = "Each trial is decided at its end."
    else:
        cost = f"{loss:.3f}" if loss >= 0.0005 else "nothing"
        text = f"At the trials' end it is {unhurried:.3f}, so the rule's earlier decisions cost {cost}."
    return f"{text} A decision takes {live.delay:.1f} s, and carries {live.bits_a_minute or 0:.1f} bits a minute."


def _without_cues(live: LiveResult) -> list[Finding]:
    rate = live.false_activations_a_minute
    if rate is None:
        return [Finding("note", "No window lies wholly at rest, so false activations could not be counted.")]
    if live.hits is None or live.hits_by_chance is None:
        return [Finding("note", f"At rest there are {rate:.1f} false activations a minute.")]
    text = (
        f"Without cues, the first activation is right in {live.hits:.0%} of the commands, with {rate:.1f} false "
        f"activations a minute at rest. Random activations at that rate would get {live.hits_by_chance:.0%}."
    )
    return [Finding("note", text)]


def _on_the_rate(run: RunFolder, live: LiveResult) -> list[Finding]:
    """Says so where the rate of false activations that was asked for does not hold."""
    options = Live(**run.config["live"])
    rate = live.false_activations_a_minute if live.detection_p is None else live.false_detections_a_minute
    if options.is_rule_given or live.rules_chosen is None or rate is None:
        return []
    asked = f"live.false_activations={options.false_activations:g}"
    if live.rules_chosen < 1:
        strategy = parse(Strategy, run.config["strategy"], "strategy")
        why = "Their training trials have too little rest around them. Record longer pauses, or a class for rest."
        if run.record.strategy in ("loso", "pretrained") and live.detection_p is not None:
            why = "That needs some of the subject's own movements. Use strategy=ws or tl_ws."
        elif run.record.strategy in ("loso", "pretrained") and not strategy.sees_unlabelled:
            why = "They may see none of the subject's trials. strategy.unlabelled=true allows that, without labels."
        which = f"{1 - live.rules_chosen:.0%} of the decoders" if live.rules_chosen else "the decoders"
        threshold, dwell = options.threshold_and_dwell
        text = f"No threshold could be chosen for {asked}, so {which} use {threshold:g} for {dwell:g} s. {why}"
        return [Finding("warning", text)]
    if rate > _NOTABLE_EXCESS * options.false_activations:
        text = (
            f"The rule was chosen for {asked}, but the test recordings give {rate:.1f} a minute. Their rest differs "
            "from that of training, or there is too little of it. strategy.adapt=online follows drift."
        )
        return [Finding("warning", text)]
    return []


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


def _holding(options: Live) -> str:
    threshold, dwell = options.threshold_and_dwell
    if options.is_rule_given:
        return f"stays above {threshold:g} for {dwell:g} s"
    return "stays above a threshold for a while"


def _on_choosing(options: Live) -> str:
    if options.is_rule_given:
        return ""
    return (
        f" Each decoder's rule was chosen without its test trials, for {options.false_activations:g} false activations "
        "a minute where there was rest to count them in; live_rules.csv has the rules."
    )


def _detection_method(options: Live, tmax: float) -> str:
    earliest, latest = options.detection_span(tmax)
    return (
        f"A movement is detected when its probability {_holding(options)}, "
        f"and this happens from {-earliest:g} s before its onset to {latest:g} s after it. The "
        f"detector then pauses for {options.refractory:g} s. A detection is false if it comes earlier, with the last "
        "movement over. Those during a movement and just after it count neither way. The live accuracy is that of the "
        f"last output within each trial.{_on_choosing(options)}"
    )


def _decision_method(options: Live) -> str:
    early = "at its first activation" if options.is_rule_given else "once its end is unlikely to change the class"
    return (
        f"A class is activated when its probability {_holding(options)}. An activation is false if its window holds no "
        f"part of a trial. With a cue, a trial is decided {early}. Otherwise it has timed out, and takes the likeliest "
        f"class at its end. Bits a minute are Wolpaw's, at the pace of the recording.{_on_choosing(options)}"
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
        text += _decision_method(options)
        caption = "How often the latest output names the trial's class. Before the cue it should be at chance."
    offline = live.offline if live.offline_causal is None else live.offline_causal  # of the decoder that was replayed
    chance, event = _chance_level(run), "onset" if is_self_paced else "cue"
    ways = [way for way in _WAYS if way != "offline_causal" or run.record.steps_not_causal]
    last = "the stream" if live.metric == PEARSON_R or is_self_paced else "deciding before the trial's end"
    falls = f"A fall to the last point is the cost of {last}."
    falls += " One before it is the cost of causal steps." if run.record.steps_not_causal else ""
    return Section(
        "Live",
        [
            text,
            *_detection_plot(run, options, tmax),
            Plot("live_curves", caption, partial(draw.live_curves, curves, live.metric, offline, chance, event)),
            Plot(
                "live_scores",
                f"Thin lines are subjects, and the thick one their mean. {falls}",
                partial(draw.offline_against_live, table[ways].rename(columns=_WAYS), live.metric),
            ),
            Listing("live", "Live measures per subject. Times are in seconds.", table, folded=len(table) > 12),
        ],
    )
