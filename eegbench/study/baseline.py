"""Plain decoders on the same splits, so that a user sees at once whether theirs is worth its cost."""

from dataclasses import replace
from itertools import takewhile
from typing import Any

import pandas as pd

from eegbench.audit.chance_tests import chance_tests
from eegbench.errors import UserError
from eegbench.fitting.finished import Fits, run_fits
from eegbench.fitting.recipe import Recipe
from eegbench.fitting.sizing import check_memory
from eegbench.models import Shape, spec_of
from eegbench.preprocess.sources.lcmv import Lcmv
from eegbench.protocol.strategies import Planner, Strategy
from eegbench.results.summary import BaselineResult, OtherReader
from eegbench.stats.hypothesis import Row, as_family, wilcoxon, within_range
from eegbench.stats.metrics import BALANCED_ACCURACY
from eegbench.stats.ranges import metric_range
from eegbench.stats.scores import full_size
from eegbench.store.cohort import Cohort
from eegbench.study.signal_kinds import SignalKind, cohort_of, unread_kinds
from eegbench.study.stage import Earlier, Products, Stage, Trained
from eegbench.training.options import Training
from eegbench.training.sampling import Sampling
from eegbench.training.selection import Select

_LEAST_LEAD, _FAR_LEAD = 0.05, 0.1  # of accuracy or r; a smaller lead is not worth a word, however sure it is
_MOST_AMPLITUDES = 800  # channels times bins; the time of shrinkage LDA grows with their cube


def _recipe(trained: Trained, name: str, cohort: Cohort) -> Recipe:
    """The decoder's own steps, up to a beamformer: sources are only mixes of the electrodes, and far more of them."""
    decoder, info, options = trained.plan.recipe, cohort.first.info, {}
    if name == "slow_lda":
        options["most_bins"] = min(12, max(2, _MOST_AMPLITUDES // len(info.layout.brain)))
    plain = replace(
        decoder,
        model=spec_of(name, **options),
        steps=tuple(takewhile(lambda step: not isinstance(step, Lcmv), decoder.steps)),
        training=Training(validation=0, balance_classes=trained.design.metric == BALANCED_ACCURACY),
        is_network=False,
        device="cpu",
        select=Select(),
    )
    if cohort is not trained.cohort:
        n_times = max(1, int(decoder.shape.n_times * info.layout.sfreq / decoder.shape.sfreq))
        plain = replace(plain, shape=Shape.of(info.layout, n_times, info.task))
    if not decoder.shape.continuous:
        whole_trials = plain.shape.model_copy(update={"n_times": int(cohort.first.lengths[0])})
        plain = replace(plain, shape=whole_trials, sampling=Sampling())
    return plain.for_trials(info.layout)


def _fits(trained: Trained, name: str, cohort: Cohort, title: str) -> Fits:
    """The fits of a plain model on the run's splits. They are the run's own if that model is the decoder."""
    study, recipe = trained.study, _recipe(trained, name, cohort)
    if cohort is trained.cohort and recipe.identity() == trained.plan.recipe.identity():
        return trained.fits
    model = recipe.model.build(recipe.shape)
    cannot_transfer = study.strategy.name == "tl_ws" and name != "riemann_lr"
    if recipe.lenders and (cannot_transfer or cohort is not trained.cohort):
        if study.strategy.sees_no_label(len(cohort)):
            raise UserError("The borrowed data sets were prepared for the decoder's own band alone.")
        recipe, cannot_transfer = replace(recipe, lenders=None), cannot_transfer or len(cohort) == 1
    strategy = Strategy(
        name="ws" if cannot_transfer else study.strategy.name,
        unlabelled=study.strategy.sees_unlabelled,
        grouped_from=study.strategy.grouped_from,
    )
    lenders = recipe.lenders.cohort() if recipe.lenders else {}
    plan = Planner(trained.cohort, strategy, study.split, study.seed, validation=0, borrow=True, lenders=lenders).plan()
    plan = [fit.among_few() for fit in plan]
    recipe = replace(recipe, n_bytes=check_memory(model, recipe, plan, cohort, study.compute.workers or 1))
    fits = run_fits(plan, recipe, cohort, study.store, trained.workers, title, kind="baselines")
    if fits.outcome.failed:
        raise UserError(f"{next(iter(fits.outcome.failed.values()))}.")
    return fits


def _beside_the_decoder(trained: Trained, name: str, plain: Fits, scores: pd.DataFrame) -> pd.DataFrame:
    """Shaped like scores.csv, with the decoder's score and the difference."""
    keys = ["subject", "fold", "target", "metric"]
    table = full_size(plain.scores(trained.study.identity | {"model": name})).query("repeat == 0")
    table = table.join(full_size(scores).groupby(keys)["value"].mean().rename("decoder"), on=keys)
    return table.assign(difference=table["decoder"] - table["value"])


def _paired(trained: Trained, plain: Fits) -> tuple[dict[str, Any], Row] | None:
    """The fields of a `PlainScore`, and the test over subjects. None where the tested targets never change."""
    metric = trained.design.metric
    both = [trained.fits.subject_scores(metric), plain.subject_scores(metric)]
    pairs = pd.concat(both, axis=1, join="inner").to_numpy()
    if not pairs.size:
        return None
    test = within_range(wilcoxon(*pairs.T), metric_range(metric))
    fields = {
        "metric": metric,
        "score": float(pairs[:, 1].mean()),
        "is_the_decoder": plain is trained.fits,
        "n_better": int((pairs[:, 1] > pairs[:, 0] + 1e-9).sum()),
    }
    fields |= {key: None if pd.isna(test[key]) else test[key] for key in ("n", "difference", "ci_low", "ci_high", "p")}
    return fields, test


def judge_lead(score: float, baseline: float, decoder: float, chance: float, luck: float) -> dict[str, bool]:
    """Whether another reader's lead is more than luck. `luck` is how far its one-sided 95% bound lies above chance.

    On noise, a score passes chance by √2 × `luck` once in a hundred times.
    """
    reads_a_signal = score - chance > 2**0.5 * luck
    return {
        "beats_baseline": reads_a_signal and score - baseline > max(_LEAST_LEAD, luck),
        "far_better": reads_a_signal and score - max(baseline, decoder) > max(_FAR_LEAD, luck),
    }


def _other_reader(
    trained: Trained, kind: SignalKind, baseline: float, scores: pd.DataFrame
) -> tuple[OtherReader, pd.DataFrame | None]:
    """How the plain reader of this kind of signal does, and its rows of other_readers.csv."""
    try:
        cohort = cohort_of(kind, trained)
        plain = _fits(trained, kind.model, cohort, "Fitting another plain reader")
    except UserError as error:
        return OtherReader(model=kind.model, signal=kind.name, skipped=str(error)), None
    fields, _ = _paired(trained, plain) or ({}, None)
    if fields and fields["score"] > baseline + _LEAST_LEAD and not trained.design.obstacles():
        test = chance_tests(plain, plain.design(cohort), trained.study.seed).group
        decoder, luck = fields["score"] + fields["difference"], test["threshold"] - test["chance"]
        fields |= judge_lead(fields["score"], baseline, decoder, test["chance"], luck)
    about = {"model": kind.model, "signal": kind.name, "preprocess": kind.preprocess, "filtered_out": kind.filtered_out}
    table = _beside_the_decoder(trained, kind.model, plain, scores).assign(signal=kind.name)
    return OtherReader(**about, **fields), table


def _compare_with_baseline(trained: Trained, earlier: Earlier) -> Products:
    study, scores = trained.study, earlier.table("scores")
    if not study.baseline.enabled:
        return Products()
    assert scores is not None
    name = "ridge" if trained.design.continuous else "riemann_lr"
    try:
        plain = _fits(trained, name, trained.cohort, "Fitting the baseline")
    except UserError as error:  # the decoder's results stand without it
        return Products(parts=[BaselineResult(model=name, skipped=str(error))])
    given = Products({"baseline": _beside_the_decoder(trained, name, plain, scores)})
    paired = _paired(trained, plain)
    if paired is None:
        return given
    fields, test = paired
    others = [_other_reader(trained, kind, fields["score"], scores) for kind in unread_kinds(trained.cohort.first)]
    given.parts.append(BaselineResult(model=name, other_readers=[reader for reader, _ in others], **fields))
    if tables := [table for _, table in others if table is not None]:
        given.tables["other_readers"] = pd.concat(tables, ignore_index=True)
    if study.stats.enabled and plain is not trained.fits:
        names = {"a": study.model_name, "b": "baseline"}
        given.tests += as_family([test], "against the baseline", metric=fields["metric"], target="all", **names)
    return given


BASELINE = Stage(_compare_with_baseline, needs=["scores"], gives=["baseline", "other_readers", BaselineResult])
