"""`scan=channels`: the score against the number of electrodes, and the score of each neighbourhood of the cap."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from eegbench.data.mirroring import mirrored_rows
from eegbench.errors import UserError, listing
from eegbench.preprocess.pipeline import Pipeline
from eegbench.protocol.fit import Fit, Part, pooled
from eegbench.results.summary import ChannelCurve, ChannelScan, ScanResult
from eegbench.runtime.jobs import run_jobs, table_job
from eegbench.runtime.workers import Workers
from eegbench.scans.montage import Montage, steps_with_pick
from eegbench.scans.probes import Evidence, Probe, Setup
from eegbench.scans.ranking import ranking_table
from eegbench.scans.significance import Scorer, p_values, stacked
from eegbench.scans.views import Electrodes, whole
from eegbench.stats.hypothesis import ALPHA, mean_interval
from eegbench.store.entries import Store
from eegbench.store.tables import read_tables

_USUAL_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_ALL = "all channels"
# What a ranking is made from: training trials, and the channels to choose among.
Pool = tuple[tuple[Part, ...], tuple[str, ...]]


class OverChannels:
    """Probes with each subject's best electrodes, with the group's, and with each electrode and its neighbours."""

    def __init__(
        self, setup: Setup, pipeline: Pipeline, entries: Sequence[Mapping[str, Any] | str], same_channels: bool
    ) -> None:
        """`entries` are the pipeline's steps as the config has them."""
        self._setup, self._entries, self._montage = setup, entries, Montage.of(pipeline)
        self._candidates = {name: tuple(self._montage.candidates(trials.info)) for name, trials in setup.cohort.items()}
        first, *others = self._candidates.values()
        self._common = tuple(name for name in first if all(name in names for names in others))
        if others and not same_channels:  # a name does not mean the same place in two subjects
            self._common = ()
        # A decoder that has not met its subject is trained, and its electrodes are chosen, on the others anyway.
        self._is_new_subject = all(part.subject != fit.subject for fit in setup.design.fits for part in fit.train)
        self._fewest = next(
            (size for size in range(self._montage.fewest, len(first)) if self._suits_model(size)), len(first)
        )
        self._sizes = self._checked_sizes()
        has_group = others and not self._is_new_subject
        self._group_sizes = [size for size in self._sizes if size <= len(self._common)] if has_group else []
        self._rankings: dict[Pool, list[str]] = {}
        self.probes: list[Probe] = []

    def _suits_model(self, size: int) -> bool:
        """Whether the model can be built for so few channels."""
        recipe, trials = self._setup.recipe, self._setup.cohort.first
        few = Electrodes(self._candidates[trials.info.subject][:size]).layout_of(trials.info.layout)
        try:
            recipe.model.build(recipe.for_trials(few).shape)
        except UserError:
            return False
        return True

    def _checked_sizes(self) -> list[int]:
        asked, fewest = self._setup.options.sizes, self._fewest
        layouts = [trials.info.layout for trials in self._setup.cohort.values()]
        candidates = [self._common] if self._is_new_subject else self._candidates.values()
        most = min(*(len(layout.brain) - 1 for layout in layouts), *map(len, candidates))
        if most < fewest:
            raise UserError(f"scan=channels needs at least {fewest + 1} channels to choose from in each subject.")
        n_all = min(len(layout.brain) for layout in layouts)  # is always scored
        if unfit := [size for size in asked or () if not (fewest <= size <= most or size == n_all)]:
            why = ""
            if min(unfit) < fewest:
                is_model = fewest > self._montage.fewest
                why = " The model needs that many." if is_model else " An average reference cancels a single electrode."
            raise UserError(f"scan.sizes has {listing(unfit)}, and can run from {fewest} to {most}.{why}")
        sizes = sorted({size for size in asked or _USUAL_SIZES if fewest <= size <= most})
        if not sizes:
            raise UserError(f"scan.sizes needs a number under {n_all}, which is all channels.")
        return sizes

    def _subject_pool(self, fit: Fit) -> Pool:
        parts = tuple(pooled(fit.train + fit.valid))
        names = self._candidates[fit.subject]
        return parts, tuple(name for name in names if all(name in self._candidates[part.subject] for part in parts))

    def _group_pool(self, fold: int) -> Pool:
        """Each subject's training trials of this fold. One with fewer folds is not tested in it, and starts again."""
        parts: list[Part] = []
        for subject in self._setup.cohort:
            by_fold = {fit.tests[0].fold: fit for fit in self._setup.fits_of(subject)}
            fit = by_fold.get(fold) or list(by_fold.values())[fold % len(by_fold)]
            parts += fit.train + fit.valid
        return tuple(pooled(parts)), self._common

    def _final_pool(self) -> Pool:
        """All trials that train in any fold. No score rests on this ranking."""
        return tuple(pooled(part for fit in self._setup.design.fits for part in fit.train + fit.valid)), self._common

    def rank(self, store: Store, workers: Workers) -> None:
        """Chooses the electrodes, which the probes need to know."""
        setup = self._setup
        pools = [self._subject_pool(fit) for fit in setup.design.fits]
        pools += map(self._group_pool, self._group_folds())
        pools += [self._final_pool()] if self._common else []
        jobs = {}
        for parts, names in dict.fromkeys(pools):
            entries = {part.subject: setup.cohort.entries[part.subject] for part in parts}
            n_wanted = min(self._sizes[-1], len(names))
            make = partial(ranking_table, entries, parts, names, n_wanted, self._montage.has_average)
            jobs[parts, names] = table_job(store, f"ranking of subject {listing(entries, 4)}", make, 1e9)
        run_jobs(list(jobs.values()), workers, "Choosing electrodes", strict=True)
        self._rankings = {pool: read_tables([job.entry])["ranking"]["channel"].tolist() for pool, job in jobs.items()}
        self.probes = [probe for subject in setup.cohort for probe in self._probes_of(subject)]

    def _group_folds(self) -> list[int]:
        return sorted({fit.tests[0].fold for fit in self._setup.design.fits}) if self._group_sizes else []

    def _probes_of(self, subject: str) -> Iterator[Probe]:
        fits = self._setup.fits_of(subject)
        yield Probe(_ALL, subject, self._setup.recipe, tuple((fit, whole) for fit in fits))
        rankings = [self._rankings[self._subject_pool(fit)] for fit in fits]
        for size in self._sizes:
            yield self._probe(_best(size), fits, [ranking[:size] for ranking in rankings])
        rankings = [self._rankings[self._group_pool(fit.tests[0].fold)] for fit in fits if self._group_sizes]
        for size in self._group_sizes:
            yield self._probe(_of_group(size), fits, [ranking[:size] for ranking in rankings])
        for centre, names in self._neighbourhoods().items():
            yield self._probe(_around(centre), fits, [names] * len(fits))

    def _probe(self, point: str, fits: Sequence[Fit], choices: Sequence[Sequence[str]]) -> Probe:
        recipe, layout = self._setup.recipe, self._setup.cohort[fits[0].subject].info.layout
        views = [Electrodes(tuple(sorted(names)), self._montage.has_average_before) for names in choices]
        augment = recipe.training.augment
        if augment.mirror and any(mirrored_rows(recipe.for_trials(v.layout_of(layout)).layout) is None for v in views):
            augment = augment.model_copy(update={"mirror": False})
        recipe = replace(recipe, training=recipe.training.model_copy(update={"augment": augment}))
        return Probe(point, fits[0].subject, recipe, tuple(zip(fits, views, strict=True)))

    def _neighbourhoods(self) -> dict[str, list[str]]:
        """Each electrode with its nearest ones; or by itself, where they have no positions."""
        options, layout = self._setup.options, self._setup.cohort.first.info.layout
        places = [layout.channels[row].position for row in layout.rows(self._common)]
        size = min(1 + options.neighbours, max(1, len(places) // 3)) if all(places) else 1
        if not options.searchlight or not places or size < self._fewest:
            return {}
        if size == 1:
            return {name: [name] for name in self._common}
        distances = np.linalg.norm(np.array(places)[:, None] - np.array(places), axis=2)
        nearest = np.argsort(distances - np.eye(len(places)), axis=1, kind="stable")[:, :size]
        return {name: [self._common[row] for row in rows] for name, rows in zip(self._common, nearest, strict=True)}

    def conclude(self, evidence: Evidence) -> tuple[dict[str, pd.DataFrame], ScanResult]:
        """The curves, the chosen electrodes, the map, and the steps that use the smallest set that is enough."""
        setup, design = self._setup, self._setup.design
        if _ALL not in evidence or not any(_best(size) in evidence for size in self._sizes):
            return {}, ScanResult(name="channels", skipped="Too many of its jobs failed.")
        scorer, layout = Scorer(design, setup.seed), setup.cohort.first.info.layout
        table, curve = self._curve(scorer, evidence, _best)
        tables, group = {"scan_channels": table, "chosen_channels": self._chosen()}, None
        if any(_of_group(size) in evidence for size in self._group_sizes):
            tables["scan_channels_group"], group = self._curve(scorer, evidence, _of_group)
        ranking = self._rankings[self._final_pool()] if self._common else []
        if ranking:
            by_fold = {str(fold): self._rankings[self._group_pool(fold)] for fold in self._group_folds()}
            rows = [(fold, *row) for fold, names in (by_fold | {"all": ranking}).items() for row in enumerate(names, 1)]
            tables["chosen_channels_group"] = pd.DataFrame(rows, columns=["fold", "rank", "channel"])
        neighbourhoods = {name: names for name, names in self._neighbourhoods().items() if _around(name) in evidence}
        if neighbourhoods:
            tables |= self._searchlight(scorer, evidence, list(neighbourhoods))
        n_enough = (group or curve).n_enough
        chosen = ranking[:n_enough] if n_enough and n_enough <= len(ranking) else []
        kinds = {layout.channels[row].kind for row in layout.brain}
        described = ChannelScan(
            are_electrodes=kinds <= {"eeg", "ecog", "seeg", "dbs"},
            keep=setup.options.keep,
            is_new_subject=self._is_new_subject,
            curve=curve,
            group_curve=group,
            channels=chosen,
            steps=steps_with_pick(self._entries, chosen) if chosen else [],
            has_average_reference=self._montage.has_average,
            reference=list(self._montage.reference),
            n_in_searchlight=len(next(iter(neighbourhoods.values()), [])),
        )
        chance = scorer.scores(evidence[_ALL]).chance.mean()
        return tables, setup.result(chance, evidence[_ALL], design.obstacles(), channels=described)

    def _curve(
        self, scorer: Scorer, evidence: Evidence, point_of: Callable[[int], str]
    ) -> tuple[pd.DataFrame, ChannelCurve]:
        """All channels come last. A size is enough if it keeps the lead of all, and both beat chance."""
        sizes, cohort = [size for size in self._sizes if point_of(size) in evidence], self._setup.cohort
        scores = scorer.scores(stacked([evidence[point] for point in (*map(point_of, sizes), _ALL)]))
        n_all = {subject: len(cohort[subject].info.layout.brain) for subject in scores.subjects}
        rows = [
            (subject, size, scorer.design.metric, value)
            for subject, values in scores.subjects.items()
            for size, value in zip([*sizes, n_all[subject]], values, strict=True)
        ]
        table = pd.DataFrame(rows, columns=["subject", "n_channels", "metric", "value"])
        curve = ChannelCurve(sizes=[*sizes, max(n_all.values())], scores=scores.mean.tolist())
        if scorer.design.obstacles():
            return table, curve
        (uncorrected, corrected), lead = p_values(scores.group), scores.mean - scores.chance
        found: dict[str, Any] = {"p": [*corrected[:-1].tolist(), float(uncorrected[-1])]}
        enough = np.flatnonzero((lead[:-1] >= self._setup.options.keep * lead[-1]) & (corrected[:-1] <= ALPHA))
        if len(enough) and uncorrected[-1] <= ALPHA:
            differences = np.array([values[enough[0]] - values[-1] for values in scores.subjects.values()])
            found["n_enough"] = sizes[enough[0]]
            found["interval"] = list(mean_interval(differences)[1:]) if len(differences) > 2 else []
        return table, curve.model_copy(update=found)

    def _chosen(self) -> pd.DataFrame:
        rows = [
            (fit.subject, test.fold, rank, name)
            for fit in self._setup.design.fits
            for test in fit.tests
            for rank, name in enumerate(self._rankings[self._subject_pool(fit)], 1)
            if fit.repeat == 0
        ]
        table = pd.DataFrame(rows, columns=["subject", "fold", "rank", "channel"])
        return table.sort_values(["subject", "fold"], key=lambda column: pd.factorize(column)[0], kind="stable")

    def _searchlight(self, scorer: Scorer, evidence: Evidence, centres: list[str]) -> dict[str, pd.DataFrame]:
        scores = scorer.scores(stacked([evidence[_around(name)] for name in centres]))
        table = pd.concat(
            pd.DataFrame({"subject": subject, "channel": centres, "metric": scorer.design.metric, "value": values})
            for subject, values in scores.subjects.items()
        )
        group = pd.DataFrame({"channel": centres, "value": scores.mean, "chance": scores.chance})
        if not scorer.design.obstacles():
            group["p"], group["p_corrected"] = p_values(scores.group)
        return {"searchlight": table, "searchlight_tests": group}


def _best(size: int) -> str:
    return f"best {size} channels"


def _of_group(size: int) -> str:
    return f"the group's best {size} channels"


def _around(name: str) -> str:
    return f"around {name}"
