"""The audit stage of a run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from eegbench.audit import precue
from eegbench.audit.artefact_sources import Scalp
from eegbench.audit.control_plan import CONTROLS, Control, plan_controls
from eegbench.audit.control_readers import FitAudit
from eegbench.audit.duplicate_effects import judge_copies, with_files
from eegbench.audit.duplicates import COLUMNS, Duplicates
from eegbench.audit.flags import judge
from eegbench.audit.inputs import AuditInputs
from eegbench.audit.leaks import LeakCheck
from eegbench.audit.reliance import SubjectAudit
from eegbench.config.schema import Study
from eegbench.data.source import LabelledSource
from eegbench.data.tasks import ClassTask
from eegbench.data.trials import Trials
from eegbench.fitting.entry import FitEntry
from eegbench.fitting.finished import Fits
from eegbench.fitting.recipe import Plan
from eegbench.protocol.design import learned_from
from eegbench.protocol.fit import Fit
from eegbench.runtime.jobs import Job, run_jobs
from eegbench.runtime.workers import Workers
from eegbench.settings import digest
from eegbench.stats.chance import INFLATION_OF_HITS, INFLATION_OF_R
from eegbench.stats.metrics import BALANCED_ACCURACY
from eegbench.store.cohort import Cohort
from eegbench.store.entries import Named, code_version, read_tables, write_tables
from eegbench.store.rereading import Rereader
from eegbench.study.results import Results


def audit(study: Study, cohort: Cohort, plan: Plan, fits: Fits, workers: Workers, results: Results) -> None:
    if not study.audit.enabled:
        results.summary["audit"] = {"flags": [], "controls": {}}
        return
    first_repeat = [done for done in fits.main if not done.fit.repeat]
    design, n_earlier_failures = fits.design(cohort), len(results.failures)
    code = code_version("audit", "protocol", "stats/chance.py", "explain/perturbation.py")
    stage = _Stage(study, cohort, plan, first_repeat, design, code, workers)
    leaks = LeakCheck(study, cohort, plan, first_repeat, design, code, workers)
    jobs = [stage.duplicates_job(), *stage.subject_jobs(leaks.sealed), *stage.fit_jobs()]
    outcome = run_jobs(jobs, workers, "Auditing")
    results.failures += outcome.failed.values()
    tables = read_tables(job.entry for job in jobs if job.entry not in outcome.failed)

    chance = 0.0 if design.continuous else 1 / len(cohort.first.info.task.outputs)
    chance = results.summary.get("chance_test", {}).get("chance", chance)
    table, found = judge(tables, stage.controls, design.metric, chance)
    leak_rows, found["controls"]["leak"] = leaks.judge(tables.get("credits"), chance, results.failures)
    found["controls"]["duplicate"] = {"skipped": "its job failed"}
    if jobs[0].entry not in outcome.failed:
        pairs = with_files(tables.get("duplicates", pd.DataFrame(columns=COLUMNS)), design)
        found["controls"]["duplicate"] = judge_copies(pairs, design)
        results.tables |= {"duplicates": pairs} if len(pairs) else {}
    if found["controls"]["duplicate"].get("leans"):  # any reader at all recognises a trial that it was trained on
        found["controls"] |= {name: {"skipped": "the copies mislead it"} for name in found["flags"]}
        found["flags"] = []
    found["flags"] += ["leak"] * bool(found["controls"]["leak"].get("leans"))
    found["flags"] += ["duplicate"] * any(map(found["controls"]["duplicate"].get, ("leans", "counts_twice")))
    results.tables["audit"] = pd.DataFrame([*table.to_dict("records"), *leak_rows], columns=table.columns)
    results.summary["audit"] = found | {"failed": len(results.failures) - n_earlier_failures}


def _save_precue(reader: Rereader, entry: Path, cue: float, folder: Path) -> None:
    trials = Trials.load(entry)
    precue.precue_trials(trials, reader.again(trials.info.subject), cue).save(folder)


def _save_contrasts(entry: Path, fit: FitEntry, controls: Sequence[Control], lent: list[int], folder: Path) -> None:
    Scalp.of(Trials.load(entry), fit.decoder(), controls).save_contrasts(lent, folder)


def _duplicates(entries: dict[str, Path]) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "duplicates", Duplicates({subject: Trials.load(entry) for subject, entry in entries.items()}).pairs()


class _Stage(AuditInputs):
    def _job(self, label: str, work: Callable[[], Named], *identity: Any) -> Job:
        key = digest(self.code, self.study.audit, self.study.seed, self.design.metric, identity)
        return Job(self.study.store.entry("analyses", key), f"Auditing {label}", partial(write_tables, work))

    @cached_property
    def _fits_of(self) -> dict[str, list[tuple[Fit, FitEntry]]]:
        by_subject: dict[str, list[tuple[Fit, FitEntry]]] = {}
        for fit, entry, _ in self.fits:
            by_subject.setdefault(fit.subject, []).append((fit, entry))
        return by_subject

    @property
    def _cue(self) -> float:
        return self.study.source.cue if isinstance(self.study.source, LabelledSource) else 0.0

    @cached_property
    def _before_cue(self) -> tuple[dict[str, Path], str]:
        """The stored signal before the cues, of the subjects that have one; and why others have none."""
        source, cohort = self.study.source, self.cohort
        if self.design.continuous or not isinstance(source, LabelledSource):
            return {}, "continuous targets have no cue"
        if not source.is_timed_by_cue():
            return {}, "the trials are timed by the movement's onset, not by the cue"
        if not (mixed := [subject for subject in cohort if not self.design.blocks[subject].blocked]):
            return {}, "in a block of one class the subject knows the class before each trial"
        least = cohort.first.info.layout.samples(precue.SHORTEST)
        jobs = {
            subject: Job(
                self.study.store.entry("trials", digest(self.code, cohort.entries[subject].name, self._cue)),
                f"subject {subject}",
                partial(_save_precue, self.reader, cohort.entries[subject], self._cue),
                n_bytes=cohort.bytes_to_read,
            )
            for subject in mixed
            if precue.stretch_before_cue(cohort[subject], self._cue)[1] >= least
        }
        run_jobs(list(jobs.values()), self.workers, "Preparing the audit", strict=True)
        return {subject: job.entry for subject, job in jobs.items()}, "the files hold no signal before the cue"

    @cached_property
    def _controls_of(self) -> dict[str, list[Control]]:
        """Subjects may have electrodes of their own."""
        before_cue, no_precue = self._before_cue
        planned = {}
        for subject in self._fits_of:
            info = self.cohort[subject].info
            model, cleaned = self.plan.recipe.for_trials(info.layout).layout, self.study.pipeline.cleans_eyes
            *artefacts, early, order = plan_controls(
                info.layout, model, info.task, cleaned, True, "" if subject in before_cue else no_precue
            )
            if info.sorted_by_class:
                order = replace(order, skipped="dataset.sorted_by_class says that the order of recording is lost")
            if isinstance(info.task, ClassTask):
                early = replace(early, holds_window=info.task.tmax <= self._cue)
            planned[subject] = [*artefacts, early, order]
        return planned

    @property
    def controls(self) -> list[Control]:
        """Each control as planned for the first subject in whom it can run."""
        by_name = [[own[place] for own in self._controls_of.values()] for place in range(len(CONTROLS))]
        return [min(planned, key=lambda control: bool(control.skipped)) for planned in by_name if planned]

    def _ready(self, subject: str) -> list[Control]:
        return [control for control in self._controls_of[subject] if not control.skipped]

    def duplicates_job(self) -> Job:
        entries = self.cohort.entries
        return self._job("for duplicates", partial(_duplicates, entries), [path.name for path in entries.values()])

    def fit_jobs(self) -> Iterator[Job]:
        study = self.study
        for fit, entry, parent in self.fits:
            subjects, ready = [*fit.subjects, *(fit.parent.subjects if fit.parent else ())], self._ready(fit.subject)
            entries, earlier = (
                {subject: known[subject] for subject in subjects if subject in known}
                for known in (self.cohort.entries, self._before_cue[0])
            )
            start, balanced = FitEntry(parent) if parent else None, self.design.metric == BALANCED_ACCURACY
            work = FitAudit(fit, entry, start, entries, earlier, ready, study.audit.permutations, study.seed, balanced)
            if ready:
                yield self._job(fit.label, work, entry.folder.name, ready, [path.name for path in earlier.values()])

    def _lent_contrasts(self) -> dict[str, Path]:
        """In transfer, what each subject's training trials could teach the others' decoders about artefacts."""
        lent: dict[str, set[int]] = {}
        for fit, *_ in self.fits:
            for subject, trials in learned_from(fit).items():
                if subject != fit.subject and subject in self._fits_of:
                    lent.setdefault(subject, set()).update(trials)
        jobs = {}
        for subject, trials in lent.items():
            if inputs := [control for control in self._ready(subject) if control.is_input]:
                fit_entry = self._fits_of[subject][0][1]
                key = digest(self.code, "contrasts", fit_entry.folder.name, inputs, sorted(trials))
                fill = partial(_save_contrasts, self.cohort.entries[subject], fit_entry, inputs, sorted(trials))
                jobs[subject] = Job(self.study.store.entry("analyses", key), f"subject {subject}", fill)
        run_jobs(list(jobs.values()), self.workers, "Preparing the audit", strict=True)
        return {subject: job.entry for subject, job in jobs.items()}

    def subject_jobs(self, sealed: dict[str, Path]) -> Iterator[Job]:
        design, lent = self.design, self._lent_contrasts()
        inflation = (INFLATION_OF_R if design.continuous else INFLATION_OF_HITS) if design.tests_also_train else 1.0
        for subject, fits in self._fits_of.items():
            work = SubjectAudit(
                fits=fits,
                entry=self.cohort.entries[subject],
                # Where a block lies on both sides of the split, any source at all would seem to tell the class.
                controls=[] if subject in design.split_inside_blocks else self._ready(subject),
                lenders=[entry for other, entry in lent.items() if other != subject],
                before_cue=self._before_cue[0].get(subject),
                cue=self._cue,
                sealed=sealed.get(subject),
                balanced=design.metric == BALANCED_ACCURACY,
                inflation=inflation,
                n_permutations=self.study.audit.permutations,
                seed=self.study.seed,
            )
            inputs = [*(entry.folder for _, entry in fits), *work.lenders, work.before_cue, work.sealed]
            yield self._job(
                f"subject {subject}", work, [path and path.name for path in inputs], work.controls, inflation
            )
