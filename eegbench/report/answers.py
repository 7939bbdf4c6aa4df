"""The first screen of a run's report: how well, and from what. Its length does not depend on the study's size."""

from functools import partial

from eegbench.audit.wording import metric_name
from eegbench.report.explaining.context import Explained
from eegbench.report.explaining.relevance import relevance_label
from eegbench.report.explaining.sections import explanation_findings, stamp_of
from eegbench.report.figures import relevance, scalp
from eegbench.report.page import Answer, Plot
from eegbench.report.wording import count
from eegbench.results.run_folder import RunFolder
from eegbench.stats.hypothesis import score_interval


def answers(run: RunFolder) -> list[Answer]:
    """The cards on how well the decoders do, and from what."""
    return [_how_well(run), _from_what(run)]


def _how_well(run: RunFolder) -> Answer:
    means, metric, record = run.subject_scores, run.headline[0], run.record
    values = means[means["metric"] == metric].groupby("subject")["value"].mean().to_numpy()
    mean, low, high = score_interval(values, metric)
    plain = record.baseline and (record.baseline.rival or record.baseline)
    others = {
        "Chance": record.chance_test.chance if record.chance_test else None,
        "Plain baseline": plain.score if plain else None,
        "Replayed live": record.live.live if record.live else None,
    }
    facts = [("95% interval", f"{low:.3f} to {high:.3f}")] if len(values) > 2 else []
    facts += [(name, f"{value:.3f}") for name, value in others.items() if value is not None]
    live = record.live
    if live and live.detected is not None and live.false_detections_a_minute is not None:
        facts.append(("Movements detected", f"{live.detected:.0%}"))
        facts.append(("False detections a minute", f"{live.false_detections_a_minute:.1f}"))
    return Answer(
        "How well?", f"{mean:.3f}", f"Mean {metric_name(metric)} over {count(len(values), 'subject')}.", facts
    )


def _from_what(run: RunFolder) -> Answer:
    explained = Explained(run)
    spectral, spatial = explained.table("spectral_relevance"), explained.over_channels("spatial_relevance")
    if spectral is None or spatial is None:
        return Answer("From what?", "", "This run has no explanations.")
    label, stamp = relevance_label(explained), stamp_of(explained)
    channels = {"": spatial.groupby("channel", sort=False)["relevance"].mean()}
    plots = [
        Plot(
            "overview_map",
            "Higher values mark the channels that the decoder needs.",
            partial(scalp.channel_maps, channels, run.layout, label),
            stamp,
        ),
        Plot(
            "overview_spectrum",
            "Peaks mark the frequencies that it needs.",
            partial(relevance.mean_spectrum, spectral, label),
            stamp,
        ),
    ]
    return Answer("From what?", "", explanation_findings(run)[0].text, plots=plots)
