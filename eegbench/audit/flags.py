"""From the audit's tables to audit.csv: which controls read the labels, and which of them the decoder leans on."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from eegbench.audit.control_plan import ELECTRODES, JOBS_FAILED, OWN_ELECTRODES, SEQUENCE, Control
from eegbench.audit.eyes import NO_EYES
from eegbench.audit.trial_scores import Loss, loss_where_wrong, mean_loss, paired_loss
from eegbench.results.summary import AuditResult, ControlResult
from eegbench.stats.chance import against_null
from eegbench.stats.hypothesis import ALPHA
from eegbench.stats.metrics import BALANCED_ACCURACY

COLUMNS = ["subject", "control", "metric", "value", "chance", "threshold", "p", "decoder", "decoder_without", "reader"]

# A decoder leans on a signal if it loses this much of its score without it, or this share of its lead over chance.
LEAST_LOSS, LEAST_SHARE, _LEAST_Z = 0.07, 0.4, 2.0
_PLAIN_READERS = (ELECTRODES, OWN_ELECTRODES)
_MOST_OF_THE_LEAD = 0.75
_INSEPARABLE = 0.9  # a score of time alone that leaves too few trials to tell it from the class


def is_large(loss: Loss, chance: float, z: float = _LEAST_Z) -> bool:
    """Whether a loss is both large enough to matter and `z` standard errors from none."""
    least = np.clip(LEAST_SHARE * (loss.intact - chance), LEAST_LOSS / 3, LEAST_LOSS)
    return bool(loss.z >= z and loss.size >= least)


def losses_by_subject(credits: pd.DataFrame, metric: str) -> dict[str, Loss]:
    balanced = metric == BALANCED_ACCURACY
    return {str(subject): paired_loss(rows, balanced) for subject, rows in credits.groupby("subject", sort=False)}


def _leans_on_source(loss: Loss, source_score: float, source_p: float, chance: float) -> bool:
    """A smaller loss is enough where the source alone has most of the decoder's lead, and so could explain it."""
    lead = loss.intact - chance
    # Next to no lead leaves nothing to explain, and a fifth of it is noise.
    could_explain = lead >= LEAST_LOSS / 3 and source_score - chance >= _MOST_OF_THE_LEAD * lead
    if source_p > ALPHA:  # a few runs of a steady cycle leave the readers' test no power
        return could_explain and is_large(loss, chance, 2 * _LEAST_Z)
    return is_large(loss, chance) or (could_explain and loss.z >= 1 and loss.size >= lead / 5)


def _subjects_that_lean(losses: Mapping[str, Loss], readers: Mapping[str, pd.DataFrame], chance: float) -> list[str]:
    """Those in whom the source reads the labels and the decoder loses most of its lead, corrected over the subjects."""
    z = float(stats.norm.isf(ALPHA / 2 / len(losses)))
    scores = pd.concat(readers.values())
    reading = set(scores.index[scores[0] - scores.mean(axis=1) > z * scores.std(axis=1)])
    return [
        subject
        for subject, loss in losses.items()
        if subject in reading and is_large(loss, chance, z) and loss.size > (loss.intact - chance) / 2
    ]


def loss_fields(loss: Loss) -> dict[str, float | None]:
    """A loss as the columns of audit.csv."""
    return {"decoder": loss.intact, "decoder_without": None if np.isnan(loss.altered) else loss.altered}


def _scores_by_reader(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each reader, a row per subject and a column per permutation, pooled over the folds."""
    sums = rows.assign(value=rows["value"] * rows["weight"])
    sums = sums.groupby(["reader", "subject", "permutation"], sort=False)[["value", "weight"]].sum()
    scores = sums["value"] / sums["weight"]
    return {reader: scores[reader].unstack(sort=False) for reader in rows["reader"].unique()}


def _strongest(readers: Mapping[str, pd.DataFrame]) -> tuple[str, float]:
    """The reader that beats its permutations by most, and its p against the best reader of each permutation."""
    means = np.array([wide.mean().to_numpy() for wide in readers.values()])
    z = (means - means.mean(1, keepdims=True)) / np.maximum(means.std(1, keepdims=True), 1e-9)
    best = z.max(0)
    return list(readers)[z[:, 0].argmax()], against_null(best[0], best[1:])["p"]


class Reading(NamedTuple):
    """A reader's score over all subjects, and its p among its rivals."""

    score: float
    p: float


def best_reader_of(tables: Mapping[str, pd.DataFrame], name: str) -> Reading | None:
    """None where no reader of that name ran."""
    rows = _rows_of(tables, "controls", name)
    if rows.empty:
        return None
    readers = _scores_by_reader(rows)
    reader, p = _strongest(readers)
    return Reading(float(readers[reader][0].mean()), p)


def _rows_of(tables: Mapping[str, pd.DataFrame], name: str, control: str) -> pd.DataFrame:
    return tables[name][tables[name]["control"] == control] if name in tables else pd.DataFrame()


def _where_wrong(readings: pd.DataFrame, reader: str, metric: str) -> dict[str, Loss]:
    subjects = readings[readings["reader"] == reader].groupby("subject", sort=False)
    return {str(subject): loss_where_wrong(rows, metric == BALANCED_ACCURACY) for subject, rows in subjects}


def _leans_on_time(readers: Mapping[str, pd.DataFrame], readings: pd.DataFrame, metric: str, chance: float) -> str:
    """The reader of slow change that the decoder follows or cannot be told from, if there is one."""
    for reader, wide in readers.items():
        means = wide.mean().to_numpy()
        if reader == SEQUENCE or against_null(means[0], means[1:])["p"] > ALPHA / len(readers):
            continue
        loss = mean_loss(list(_where_wrong(readings, reader, metric).values()))
        could_explain = means[0] - chance >= (loss.intact - chance) / 2
        loses_half = not loss.altered - chance >= (loss.intact - chance) / 2
        # The trials that mislead a drifting decoder show twice the loss that taking the drift away would.
        halved = Loss(loss.intact, loss.intact - loss.size / 2, loss.error / 2)
        if means[0] >= _INSEPARABLE or is_large(halved, chance) or (could_explain and loses_half and loss.z > 1):
            return reader
    return ""


def _judge_control(
    control: Control, tables: Mapping[str, pd.DataFrame], metric: str, n_tests: int, level: float | None
) -> tuple[list[dict[str, Any]], ControlResult]:
    readers = _scores_by_reader(_rows_of(tables, "controls", control.name))
    credits, readings = (_rows_of(tables, name, control.name) for name in ("credits", "readings"))
    plain = {name: wide for name, wide in readers.items() if not control.is_input or name in _PLAIN_READERS}
    reader, p = _strongest(plain or readers)
    reads = n_tests * p <= ALPHA
    if not reads:  # the best of several would look better than it is
        reader = next(iter(plain or readers))
    chance = float(readers[reader].iloc[:, 1:].mean().mean()) if level is None else level
    losses = losses_by_subject(credits, metric) if len(credits) else {}
    leaning: dict[str, Any] = {"leans": False, "subjects": []}
    if control.name == "order":
        drift = _leans_on_time(readers, readings, metric, chance)
        reader, leaning["leans"] = drift or reader, bool(drift)
    elif control.name == "precue" and losses:
        alone = mean_loss(list(losses.values()))
        half_the_lead = alone.altered - chance >= (alone.intact - chance) / 2 >= LEAST_LOSS / 2
        leaning["leans"] = bool(half_the_lead and (reads or control.holds_window))
        leaning["decoder_before_cue"] = alone.altered
    elif losses:
        source, source_p = _strongest(readers)
        best = max(float(wide[0].mean()) for wide in readers.values())
        loss = mean_loss(list(losses.values()))
        # What a stand-in takes out may be the cortex's, so a small loss is to be expected.
        is_telling = not control.stand_in or is_large(loss, chance)
        if control.site:
            # A decoder cancels noise with the electrodes there, so it can lose more than their signal tells.
            is_telling = is_telling and best - chance >= min(loss.size, (loss.intact - chance) / 2)
        leaning["leans"] = is_telling and _leans_on_source(loss, best, source_p, chance)
        leaning["best_reader"] = {
            "score": float(readers[source][0].mean()),
            "p_corrected": min(1.0, n_tests * source_p),
        }
        if leaning["leans"] and not reads:
            reader, p = source, source_p
        elif n_tests * source_p <= ALPHA and not reads:  # the verdict's note is about this reader, so it is drawn
            reader = source
        leaning["subjects"] = _subjects_that_lean(losses, readers, chance)
    if not control.is_input:
        losses = _where_wrong(readings, reader, metric)

    wide = readers[reader]
    rows = [
        {"subject": subject, "control": control.name, "metric": metric, "value": values[0], "reader": reader}
        | against_null(values[0], values[1:])
        | (loss_fields(losses[subject]) if subject in losses else {})
        for subject, values in zip(wide.index, wide.to_numpy(), strict=True)
    ]
    means = wide.mean().to_numpy()
    unknown = {"decoder": None, "decoder_without": None}
    found = {
        "score": float(means[0]),
        "chance": float(means[1:].mean()),
        "p": p,
        "p_corrected": min(1.0, n_tests * p),
        "channels": [*control.seen, *control.unseen],
        "reader": reader,
        **(loss_fields(mean_loss(list(losses.values()))) if losses else unknown),
    }
    return rows, ControlResult.model_validate(found | leaning)


def judge(
    tables: Mapping[str, pd.DataFrame], controls: Sequence[Control], metric: str, chance: float | None = None
) -> tuple[pd.DataFrame, AuditResult]:
    """A control is flagged if its plain readers beat their permutations, Bonferroni-corrected, or if the decoder leans
    on it. `chance` is the decoder's chance level; by default, each control's own.
    """
    rows = []
    results: dict[str, ControlResult] = {}
    n_tests = max(1, sum(control.has_plain_reader and not control.skipped for control in controls))
    for control in controls:
        if control.senseless_for:
            results[control.name] = ControlResult(skipped=control.skipped, senseless_for=control.senseless_for)
        elif control.skipped or _rows_of(tables, "controls", control.name).empty:
            results[control.name] = ControlResult(skipped=control.skipped or JOBS_FAILED)
        else:
            of_control, found = _judge_control(control, tables, metric, n_tests, chance)
            if control.stand_in and not (found.leans or found.subjects):
                of_control, found = [], ControlResult(skipped=NO_EYES)
            results[control.name] = found
            rows += of_control
    flags = flags_of(results, [control.name for control in controls if control.has_plain_reader])
    return pd.DataFrame(rows, columns=COLUMNS), AuditResult(flags=flags, metric=metric, controls=results)


def flags_of(results: Mapping[str, ControlResult], with_plain_readers: Sequence[str]) -> list[str]:
    """The controls that the decoder leans on, and those whose plain readers tell the labels."""
    return [
        name
        for name, found in results.items()
        if found.leans or found.subjects or (name in with_plain_readers and found.p_corrected <= ALPHA)
    ]
