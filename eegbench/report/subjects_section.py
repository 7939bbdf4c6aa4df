"""A folded view of each subject. Its small pictures are SVG, so that a hundred subjects cost little time or space."""

import numpy as np
import pandas as pd

from eegbench.report.data_sections import account_table
from eegbench.report.electrodes import flat_places
from eegbench.report.explaining.context import with_rises
from eegbench.report.page import Section, SubjectView
from eegbench.results.run_folder import RunFolder

_AUDIT_COLUMNS = ("control", "value", "p", "decoder", "decoder_without")


def _by_subject(table: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    groups = () if table is None else table.groupby("subject", sort=False)
    return {str(subject): rows.drop(columns="subject") for subject, rows in groups}


def _scaled(table: pd.DataFrame | None, by: str) -> pd.Series:
    """Mean relevance, scaled to reach 1 or -1."""
    means = pd.Series(dtype=float) if table is None else table.groupby(by)["relevance"].mean()
    return means / max(means.abs().max(), 1e-12)


def subjects_section(run: RunFolder) -> Section:
    """Each subject's folds, confusion, audit, trials and relevance."""
    metric, places = run.headline[0], flat_places(run.layout) if run.record.same_channels else {}
    names = ("confusion", "audit", "explain/spatial_relevance", "explain/spectral_relevance")
    confusions, audits, spatial, spectral = (_by_subject(with_rises(run.table(name))) for name in names)
    accounts, means = _by_subject(account_table(run)), run.subject_scores
    means = means[means["metric"] == metric].groupby("subject")["value"].mean()
    section = Section("Subjects")
    for subject, scores in _by_subject(run.main_scores[run.main_scores["metric"] == metric]).items():
        by_fold = scores.pivot_table("value", "fold", "target", sort=False).rename(columns={"all": metric})
        tables = {"Scores by fold": by_fold.reset_index()}
        if subject in confusions:
            counts = confusions[subject].pivot_table("count", "true", "predicted", "sum", sort=False)
            tables["Confusion: trials predicted as each class"] = counts.reset_index()
        if subject in audits:
            tables["Audit"] = audits[subject].reindex(columns=_AUDIT_COLUMNS)
        tables["Trials, kept and dropped"] = accounts[subject]
        channels, spectrum = _scaled(spatial.get(subject), "channel"), _scaled(spectral.get(subject), "frequency")
        note = ""
        if len(channels):
            note = f"Most relevant: {', '.join(channels.nlargest(3).index)}, and {spectrum.idxmax():.3g} Hz."
            if not (run.record.explain and run.record.explain.meaningful.get(subject)):
                note += " This decoder was not shown to beat chance, so that may mean nothing."
        electrodes = [(name, *places[name], value) for name, value in channels.items() if name in places]
        along = (
            np.interp(spectrum.index, [spectrum.index.min(), spectrum.index.max()], [0, 1]) if len(spectrum) > 1 else []
        )
        curve = list(zip(spectrum.index, along, spectrum, strict=False))
        section.items.append(SubjectView(f"Subject {subject}: {means[subject]:.3f}", note, tables, electrodes, curve))
    return section
