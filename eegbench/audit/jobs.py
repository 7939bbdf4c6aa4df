"""The audit's jobs: one for each fit, one for each subject, and one that looks for copies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import pandas as pd

from eegbench.audit import precue
from eegbench.audit.borrowed_copies import borrowed_copies
from eegbench.audit.clocks import SubjectClocks
from eegbench.audit.control import Cap, Control
from eegbench.audit.control_plan import plan_controls
from eegbench.audit.control_readers import FitAudit
from eegbench.audit.couplings import COUPLINGS, cue_jumps, has_signal_around_cue, save_side_couplings
from eegbench.audit.duplicates import Duplicates
from eegbench.audit.inputs import AuditInputs
from eegbench.audit.reliance import SubjectAudit
from eegbench.audit.scalp import Scalp
from eegbench.data.source import LabelledSource
from eegbench.data.tasks import ClassTask
from eegbench.data.trials import Trials
from eegbench.fitting.entry import FitEntry
from eegbench.protocol.design import lent_in
from eegbench.protocol.fit import Fit, Part
from eegbench.runtime.jobs import Job, table_job
from eegbench.stats.metrics import BALANCED_ACCURACY


def _save_contrasts(entry: Path, fit: FitEntry, controls: Sequence[Control], lent: list[int], folder: Path) -> None:
    Scalp.of(Trials.load(entry), fit.decoder(), controls).save_contrasts(lent, folder)


def _duplicates(entries: dict[str, Path]) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "duplicates", Duplicates({subject: Trials.load(entry) for subject, entry in entries.items()}).pairs()


def _for_plain_readers(fit: Fit) -> Fit:
    """An artefact that was learned from another data set can only score if it tells the class here too. So the readers
    learn from this one, and where the decoder saw none of its labels, from the trials that the split would train on.
    """
    return replace(fit.among_few().at_home(), train=fit.train or (Part(fit.subject, fit.tests[0].unlabelled),))


@dataclass(frozen=True)
class AuditJobs:
    """Asking for the jobs also prepares what they read, such as the signal before the cues."""

    inputs: AuditInputs

    @cached_property
    def _fits_of(self) -> dict[str, list[tuple[Fit, FitEntry]]]:
        by_subject: dict[str, list[tuple[Fit, FitEntry]]] = {}
        for fit, entry, _ in self.inputs.fits:
            by_subject.setdefault(fit.subject, []).append((fit, entry))
        return by_subject

    @cached_property
    def _before_cue(self) -> tuple[dict[str, Path], str]:
        """The stored signal before the cues, of the subjects that have one; and why others have none."""
        source, cohort, design, cue = self.inputs.source, self.inputs.cohort, self.inputs.design, self.inputs.cue
        if design.continuous or not isinstance(source, LabelledSource):
            return {}, "continuous targets have no cue"
        if not source.is_timed_by_cue():
            return {}, "the trials are timed by the movement's onset, not by the cue"
        mixed = [subject for subject in cohort if not design.blocks[subject].blocked]
        if not mixed:
            return {}, "in a block of one class the subject knows the class before each trial"
        least = cohort.first.info.layout.samples(precue.SHORTEST)
        with_room = [subject for subject in mixed if precue.stretch_before_cue(cohort[subject], cue)[1] >= least]
        entries = self.inputs.remade_trials(dict.fromkeys(with_room, partial(precue.precue_trials, cue=cue)))
        return entries, "the files hold no signal before the cue"

    @cached_property
    def _cue_jumps(self) -> dict[str, Path]:
        """Of the subjects whose files hold signal around the cues."""
        inputs, cue = self.inputs, self.inputs.cue
        with_cues = [] if inputs.design.continuous else list(inputs.cohort.items())
        subjects = [subject for subject, trials in with_cues if has_signal_around_cue(trials, cue)]
        return inputs.remade_trials(dict.fromkeys(subjects, partial(cue_jumps, cue=cue)))

    @cached_property
    def _couplings(self) -> dict[str, Path]:
        """Of the subjects who have side channels that can be read."""
        inputs = self.inputs
        fills = {
            subject: partial(save_side_couplings, inputs.source, entry)
            for subject, entry in inputs.cohort.entries.items()
            if inputs.cohort[subject].info.side_channels
        }
        entries = inputs.prepared("analyses", fills, inputs.cohort.bytes_to_read)
        return {subject: entry for subject, entry in entries.items() if (entry / COUPLINGS).exists()}

    def _cap(self, subject: str) -> Cap:
        inputs, trials = self.inputs, self.inputs.cohort[subject]
        layout, is_continuous = trials.info.layout, inputs.design.continuous
        no_cue = "continuous targets have no cue" if is_continuous else "the files hold no signal before the cue"
        return Cap(
            trials=layout,
            model=inputs.recipe.for_trials(layout).layout,
            eyes_cleaned=inputs.pipeline.cleans_eyes,
            seconds=(inputs.recipe.shape.n_times if is_continuous else trials.lengths[0]) / layout.sfreq,
            no_cue="" if subject in self._cue_jumps else no_cue,
            side_channels=trials.info.side_channels if subject in self._couplings else (),
        )

    @cached_property
    def _controls_of(self) -> dict[str, list[Control]]:
        """Subjects may have electrodes of their own."""
        inputs, (before_cue, no_precue) = self.inputs, self._before_cue
        planned = {}
        for subject in self._fits_of:
            info = inputs.cohort[subject].info
            cap, why_not = self._cap(subject), "" if subject in before_cue else no_precue
            *artefacts, early, order = plan_controls(
                cap.trials, cap.model, info.task, cap.eyes_cleaned, True, why_not, cap
            )
            if info.sorted_by_class:
                order = replace(order, skipped="dataset.sorted_by_class says that the order of recording is lost")
            if isinstance(info.task, ClassTask):
                early = replace(early, holds_window=info.task.tmax <= inputs.cue)
            planned[subject] = [*artefacts, early, order]
        return planned

    @property
    def controls(self) -> list[Control]:
        """Each control as planned for the first subject in whom it can run."""
        by_name = zip(*self._controls_of.values(), strict=True)
        return [min(planned, key=lambda control: bool(control.skipped)) for planned in by_name]

    def _ready(self, subject: str) -> list[Control]:
        return [control for control in self._controls_of[subject] if not control.skipped]

    def for_duplicates(self) -> Job:
        return table_job(self.inputs.store, "Auditing for duplicates", partial(_duplicates, self.inputs.cohort.entries))

    def for_borrowed_copies(self) -> Iterator[Job]:
        """A job that looks for the run's trials in the borrowed data sets, if there are any."""
        inputs, lenders = self.inputs, self.inputs.recipe.lenders
        if lenders:
            work = partial(borrowed_copies, inputs.cohort.entries, lenders.entries)
            yield table_job(inputs.store, "Auditing the borrowed data sets for copies", work)

    def for_fits(self) -> Iterator[Job]:
        """The controls' plain readers, on each fit's training and test trials."""
        inputs, before_cue = self.inputs, self._before_cue[0]
        for planned, entry, parent in inputs.fits:
            fit = _for_plain_readers(planned)
            subjects = [*fit.subjects, *(fit.parent.subjects if fit.parent else ())]
            work = FitAudit(
                fit=fit,
                entry=entry,
                parent=FitEntry(parent) if parent and fit.parent else None,
                entries={subject: inputs.cohort.entries[subject] for subject in subjects},
                precue_entries={subject: before_cue[subject] for subject in subjects if subject in before_cue},
                controls=[control for control in self._ready(fit.subject) if control.has_plain_reader],
                n_permutations=inputs.options.permutations,
                seed=inputs.seed,
                balanced=inputs.design.metric == BALANCED_ACCURACY,
                inflation=inputs.inflation,
            )
            if work.controls:
                yield table_job(inputs.store, f"Auditing {fit.label}", work)

    def _lent_contrasts(self) -> dict[str, Path]:
        """In transfer, what each subject's training trials could teach the others' decoders about artefacts."""
        lent = lent_in(done.fit for done in self.inputs.fits)
        fills = {}
        for subject, trials in lent.items():
            ready = self._ready(subject) if subject in self._fits_of else []
            if artefacts := [control for control in ready if control.is_input]:
                entry, first_fit = self.inputs.cohort.entries[subject], self._fits_of[subject][0][1]
                fills[subject] = partial(_save_contrasts, entry, first_fit, artefacts, sorted(trials))
        return self.inputs.prepared("analyses", fills)

    def for_subjects(self, sealed: dict[str, Path]) -> Iterator[Job]:
        """What each subject's decoders lean on. `sealed` has the windows that no filter reaches out of."""
        inputs, design, lent = self.inputs, self.inputs.design, self._lent_contrasts()
        for subject, fits in self._fits_of.items():
            ready = {control.name for control in self._ready(subject)}
            work = SubjectAudit(
                fits=fits,
                entry=inputs.cohort.entries[subject],
                # Where a block lies on both sides of the split, any source at all would seem to tell the class.
                controls=[] if subject in design.split_inside_blocks else self._ready(subject),
                lenders=[entry for other, entry in lent.items() if other != subject],
                before_cue=self._before_cue[0].get(subject),
                cue=inputs.cue,
                sealed=sealed.get(subject),
                balanced=design.metric == BALANCED_ACCURACY,
                inflation=inputs.inflation,
                n_permutations=inputs.options.permutations,
                seed=inputs.seed,
                cue_jumps=self._cue_jumps.get(subject) if "crosstalk" in ready else None,
                couplings=self._couplings.get(subject) if "motion" in ready else None,
            )
            yield table_job(inputs.store, f"Auditing subject {subject}", work)
            if design.continuous:
                yield table_job(inputs.store, f"Auditing subject {subject}", SubjectClocks(fits, work.entry))
