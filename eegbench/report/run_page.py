"""The report of one run."""

import re
from functools import partial

import pandas as pd

from eegbench.audit.wording import metric_name
from eegbench.notes import NOTES_TABLE
from eegbench.report.adaptation_section import adaptation_section
from eegbench.report.answers import answers
from eegbench.report.confidence_section import confidence_section
from eegbench.report.data_sections import account_table, cleaning_section, notes_of
from eegbench.report.explaining.sections import explanation_sections
from eegbench.report.figures import scores as draw
from eegbench.report.findings import run_findings
from eegbench.report.live_section import live_section
from eegbench.report.methods.document import methods_of
from eegbench.report.page import Listing, Page, Plot, Section, Verdict
from eegbench.report.published import published_section
from eegbench.report.scan_section import scan_section
from eegbench.report.shared_sections import audit_section, calibration_section, mean_confusion, tests_listing
from eegbench.report.subjects_section import subjects_section
from eegbench.results.run_folder import RunFolder
from eegbench.stats.hypothesis import as_table
from eegbench.stats.metrics import ACCURACY
from eegbench.stats.scores import full_size

_SHOWN_FOR_CLASSES = (ACCURACY, "kappa", "f1", "auc")
_BETWEEN_FEATURES = re.compile(r", (?![^\[\](){}]*[\])}])")  # of a candidate's name; not inside a list


def run_page(run: RunFolder) -> Page:
    """The page of a finished run, from the files in its folder."""
    curve = calibration_section(run.scores.assign(condition=run.record.strategy), as_table([]))
    sections = [
        scores_section(run),
        published_section([(run.record.model, run)]),
        audit_section(run),
        adaptation_section(run),
        confidence_section(run),
        live_section(run),
        scan_section(run),
        curve,
        *explanation_sections(run),
        candidates_section(run),
        cleaning_section(run),
        _training(run),
        _statistics(run),
        subjects_section(run),
        _data(run),
        methods_of(run).section(),
    ]
    return Page(
        run.title,
        run.simulated,
        run_findings(run),
        sections,
        verdict=Verdict(run.verdict, run.reasons),
        answers=answers(run),
    )


def score_table(run: RunFolder) -> pd.DataFrame:
    """A row per subject, then their mean."""
    means, headline = run.subject_scores, run.headline[0]
    if run.record.continuous:
        means = means[means["metric"] != "r2"] if means["target"].nunique() > 2 else means
        means = means.assign(metric=means["metric"] + " " + means["target"]).sort_values("metric", kind="stable")
    else:
        means = pd.concat(means[means["metric"] == name] for name in dict.fromkeys([headline, *_SHOWN_FOR_CLASSES]))
    wide = means.pivot_table("value", "subject", "metric", sort=False)
    return pd.concat([wide, wide.mean().to_frame("mean").T]).reset_index(names="subject")


def scores_section(run: RunFolder) -> Section:
    """Each subject's score beside chance and the baseline, with the confusion or a decoded trajectory."""
    means, metric = run.subject_scores, run.headline[0]
    chance = run.table("chance")
    caption = "Each subject's score on the held-out trials of all folds and repeats."
    if chance is not None and draw.has_room_for_stars(means):
        caption += (
            " A score above its bound of luck gets stars for the subject's own test against chance, uncorrected: "
            f"{draw.KEY_TO_STARS}."
        )
    section = Section("Scores")
    section.items.append(
        Plot("scores", caption, partial(draw.subject_scores, means[means["metric"] == metric], chance))
    )
    if run.record.continuous:
        ranked = means[means["metric"] == metric].groupby("subject")["value"].mean().sort_values()
        median = ranked.index[(len(ranked) - 1) // 2]
        caption = f"The start of the test data of subject {median}, whose score is the median, in the targets' units."
        section.items.append(Plot("trajectories", caption, partial(draw.trajectories, run.first_stretch(median))))
    if (confusion := run.table("confusion")) is not None:
        plot = partial(draw.confusion_matrices, {"": mean_confusion(confusion)})
        section.items.append(
            Plot(
                "confusion",
                "Each row shows where the trials of one class went; the diagonal is right. Mean over subjects.",
                plot,
            )
        )
    section.items.append(
        Listing("scores", "Scores per subject.", score_table(run), folded=means["subject"].nunique() > 6)
    )
    if (by_class := run.table("class_scores")) is not None:
        wide = by_class.pivot_table("value", ["target", "subject"], "metric", sort=False).reset_index()
        wide = pd.concat([wide, wide.groupby("target", as_index=False).mean(numeric_only=True).assign(subject="mean")])
        table = wide.sort_values("target", kind="stable").rename(columns={"target": "class"})
        section.items.append(Listing("class_scores", "Each class against the others, by subject.", table, folded=True))
    baseline = run.table("baseline")
    if baseline is not None and not (run.record.baseline and run.record.baseline.is_the_decoder):
        table = baseline[baseline["metric"] == metric].rename(columns={"value": "baseline"})
        table = table.groupby("subject", sort=False, as_index=False)[["decoder", "baseline", "difference"]].mean()
        caption = (
            f"Beside the plain baseline, {baseline['model'].iloc[0]}: {metric_name(metric)}, as a mean over folds."
        )
        section.items.append(Listing("baseline", caption, table, folded=True))
    return section


def candidates_section(run: RunFolder) -> Section:
    """What the fits chose among their candidates."""
    if (table := run.table("candidates")) is None:
        return Section("Candidates")
    by_subject = table.groupby(["candidate", "subject"], sort=False)[["evidence", "share"]].mean()
    means = by_subject.groupby("candidate", sort=False).mean()
    leading = by_subject.reset_index().sort_values("share", kind="stable").groupby("subject").tail(1)
    return Section(
        "Candidates",
        [
            "Each fit cross-validated its candidates on its own training trials, and gave each a share of the output. "
            "The evidence is the log likelihood ratio of a candidate's held-out outputs against a constant.",
            Listing("candidate_features", "Shares, as a mean over subjects.", shares_by_feature(means["share"])),
            Listing(
                "leading_candidates",
                "Each subject's leading candidate.",
                leading.sort_values("subject")[["subject", "candidate", "evidence", "share"]],
                folded=True,
            ),
        ],
    )


def shares_by_feature(mean_shares: pd.Series) -> pd.DataFrame:
    """A candidate's name lists its features, such as a band and a window. Each gets the share of all that have it."""
    rows = [
        (place, feature, share, 1 / len(mean_shares))
        for name, share in mean_shares.items()
        for place, feature in enumerate(_BETWEEN_FEATURES.split(str(name)))
    ]
    table = pd.DataFrame(rows, columns=["place", "candidates with", "share", "share if all were equal"])
    table = table.groupby(["place", "candidates with"], as_index=False).sum()
    return table.sort_values(["place", "share"], ascending=[True, False]).drop(columns="place")


def _training(run: RunFolder) -> Section:
    history, fits = run.table("history"), run.table("fits")
    if history is None or fits is None:
        return Section("Training")
    caption = "A line per fit. Dots mark the epochs that were kept. A validation loss that rises means overfitting."
    return Section(
        "Training",
        [
            Plot(
                "learning_curves",
                caption,
                partial(
                    draw.learning_curves,
                    history,
                    full_size(fits)[["subject", "fold", "repeat", "best_epoch"]],
                ),
            )
        ],
    )


def _statistics(run: RunFolder) -> Section:
    section = Section("Statistics")
    if (tests := run.table("stats")) is not None:
        section.items.append(tests_listing(tests, folded=len(tests) > 8))
    if (chance := run.table("chance")) is not None:
        section.items.append(Listing("chance", "Each subject against chance.", chance, folded=True))
    return section


def _data(run: RunFolder) -> Section:
    record = run.record
    notes = list(map(str, notes_of(run)))
    notes = notes or ["No trial or channel was dropped, and no recording was changed to match the others."]
    caption = "Events found, trials kept, and trials dropped for each reason."
    section = Section("Data", [*notes, *record.failures, Listing("trials", caption, account_table(run), folded=True)])
    if (table := run.table(NOTES_TABLE)) is not None and len(table) > len(notes):
        section.items.append(f"The file {NOTES_TABLE}.csv has all {len(table)} notes, each with its place.")
    return section
