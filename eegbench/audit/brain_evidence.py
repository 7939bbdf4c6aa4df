"""From the components of all subjects and folds: what speaks for a source in the brain, and where that lies."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from eegbench.audit.artefact_sources import BRAIN, RELATIVE
from eegbench.audit.flags import best_reader_of
from eegbench.audit.scalp_fields import Origin
from eegbench.audit.topography import SLOW_EDGE
from eegbench.results.summary import BrainEvidence, ControlResult
from eegbench.stats.hypothesis import ALPHA

_LEAST_FOR_A_PLACE = 0.25  # of the plausible components' weight, for a region to be named
_SURE = 6.0  # log odds; beyond them the models differ in their misfit alone
_NARROWEST_FIRST = ("time", "crosstalk", "line", "motion", "source")
_NOT_IN_THE_WINDOW = ("precue", "order", "time", "leak", "duplicate")


def _weighed(sources: pd.DataFrame, owner: str) -> pd.DataFrame:
    """One control's components, each weighed by how well it told the labels of trials that it was not found on.

    The power lets a strong one outweigh the many weak ones that come with it.
    """
    rows = sources[sources["control"] == owner]
    return rows.assign(weight=rows["r"] * rows["r"].abs() ** 3)


def _shares(rows: pd.DataFrame, column: str) -> pd.Series:
    totals = rows.groupby(column)["weight"].sum().clip(lower=0).sort_values(ascending=False)
    return totals[totals > 0] / totals.sum()


def _usual_frequency(rows: pd.DataFrame) -> float | None:
    """The weighted median over the rhythms; None where slow waves weigh more."""
    rhythms = rows[(rows["frequency"] >= SLOW_EDGE) & (rows["weight"] > 0)].sort_values("frequency")
    if not len(rhythms) or rhythms["weight"].sum() < rows["weight"].clip(lower=0).sum() / 2:
        return None
    return float(rhythms["frequency"].iloc[np.searchsorted(rhythms["weight"].cumsum(), rhythms["weight"].sum() / 2)])


def _mean_odds(rows: pd.DataFrame) -> float:
    weights = rows["weight"].clip(lower=0)
    return float(np.average(rows["log_odds"].clip(-_SURE, _SURE), weights=weights)) if weights.sum() else 0.0


def brain_evidence(tables: Mapping[str, pd.DataFrame]) -> BrainEvidence | None:
    """None where no cap was dense enough to look."""
    reader, relative = (best_reader_of(tables, name) for name in (BRAIN, RELATIVE))
    if reader is None or relative is None:
        return None
    if relative.p > max(ALPHA, reader.p):  # all directions tell the labels alike, so none of them is a source
        reader = relative
    rows = _weighed(tables["sources"], BRAIN) if "sources" in tables else None
    if rows is None or not len(rows):
        return BrainEvidence(score=reader.score, p=reader.p)
    regions = _shares(rows, "region")
    return BrainEvidence(
        score=reader.score,
        p=reader.p,
        regions={str(name): float(share) for name, share in regions.items() if share >= _LEAST_FOR_A_PLACE},
        frequency=_usual_frequency(rows),
        smooth=float(_shares(rows, "origin").get(Origin.BRAIN, 0.0)),
        log_odds=_mean_odds(pd.concat([rows, _weighed(tables["sources"], "source")])),
        n_electrodes=int(rows["n_electrodes"].median()),
        motor_share=float(regions.get("motor", 0.0)),
    )


def with_origins(found: ControlResult, name: str, sources: pd.DataFrame | None) -> ControlResult:
    """Adds what the control's components looked like."""
    rows = _weighed(sources, name) if sources is not None and not found.skipped else None
    if rows is None or not len(_shares(rows, "origin")):
        return found
    origin = str(_shares(rows, "origin").index[0])
    rows = rows[rows["origin"] == origin]
    electrodes = [str(_shares(of_subject, "electrode").index[0]) for _, of_subject in rows.groupby("subject")
                  if of_subject["weight"].sum() >= rows.groupby("subject")["weight"].sum().max() / 4]  # fmt: skip
    about = {"origin": origin, "frequency": _usual_frequency(rows), "channels": list(dict.fromkeys(electrodes))}
    return found.model_copy(update=about)


def settle_origins(controls: dict[str, ControlResult], brain: BrainEvidence | None, chance: float) -> None:
    """Weighs the controls against each other and against the brain. It changes `controls`."""
    source = controls.get("source")
    if brain and source and source.best_reader and source.decoder is not None and not source.leans:
        # Noise on every electrode has too many components to be taken out. But it leaves none that a brain could make.
        lead, of_artefact = source.decoder - chance, source.best_reader.score - chance
        reads = source.best_reader.p_corrected <= ALPHA
        if reads and of_artefact >= lead / 2 and brain.score - chance < of_artefact / 2:
            controls["source"] = source = source.model_copy(update={"leans": True})
    # An artefact that reaches every electrode also reaches those at the eyes and the rim. The narrower account wins.
    accounts = [name for name in _NARROWEST_FIRST if name in controls and controls[name].leans]
    if not accounts:
        return
    best = controls[accounts[0]]
    for name, other in list(controls.items()):
        is_rival = name not in (accounts[0], *_NOT_IN_THE_WINDOW) and (other.leans or other.subjects)
        if is_rival and _loss(other) <= 1.25 * _loss(best):
            controls[name] = other.model_copy(update={"leans": False, "subjects": [], "explained_by": accounts[0]})


def _loss(found: ControlResult) -> float:
    return 0.0 if found.decoder is None or found.decoder_without is None else found.decoder - found.decoder_without
