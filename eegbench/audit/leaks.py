"""Whether the pre-processing brings signal from outside the window into it, and the decoder lives on that.

The trained decoders first read windows that are sealed off from their surroundings. That is cheap, but such windows
also differ a little from those that they were trained on. So a large loss is only a suspicion, and the fits are then
trained again without the leak.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from eegbench.audit import isolated_windows
from eegbench.audit.flags import is_large, loss_fields, losses_by_subject
from eegbench.audit.inputs import AuditInputs
from eegbench.audit.trial_scores import mean_loss, paired_credits
from eegbench.data.recording import Recording
from eegbench.data.trials import Trials
from eegbench.fitting.finished import run_fits
from eegbench.runtime.jobs import Job, run_jobs
from eegbench.settings import digest
from eegbench.store.cohort import Cohort
from eegbench.store.rereading import Rereader

Remake = Callable[[Trials, Iterable[Recording]], Trials]


def _save(remake: Remake, reader: Rereader, entry: Path, folder: Path) -> None:
    trials = Trials.load(entry)
    remake(trials, reader.again(trials.info.subject)).save(folder)


def _sealed_sample(tested: list[int], length: int, trials: Trials, recordings: Iterable[Recording]) -> Trials:
    return isolated_windows.sealed_windows(
        trials, isolated_windows.sample_of_windows(trials, tested, length), recordings
    )


class LeakCheck(AuditInputs):
    def _remade(self, how: Mapping[str, tuple[Remake, Any]]) -> dict[str, Path]:
        """Each subject's trials made anew by a function; what stands beside it tells the result from others."""
        entries, store = self.cohort.entries, self.study.store
        jobs = {
            subject: Job(
                store.entry("trials", digest(self.code, entries[subject].name, identity)),
                f"subject {subject}",
                partial(_save, remake, self.reader, entries[subject]),
            )
            for subject, (remake, identity) in how.items()
        }
        run_jobs(list(jobs.values()), self.workers, "Preparing the audit", strict=True)
        return {subject: job.entry for subject, job in jobs.items()}

    @property
    def _only_windows(self) -> bool:
        return not any(trials.info.has_surroundings for trials in self.cohort.values())

    @cached_property
    def sealed(self) -> dict[str, Path]:
        """Each subject's sealed windows; none if no step can reach outside a window."""
        if (
            not any(isolated_windows.reaches_outside(trials.info) for trials in self.cohort.values())
            or self._only_windows
        ):
            return {}
        if not self.design.continuous:
            return self._remade(dict.fromkeys(self.cohort, (isolated_windows.sealed_trials, "sealed")))
        samples = {s: (tested.tolist(), self.plan.recipe.shape.n_times) for s, tested in self.design.tested.items()}
        return self._remade({subject: (partial(_sealed_sample, *own), own) for subject, own in samples.items()})

    def _credits_after_training(self, failures: list[str]) -> pd.DataFrame | None:
        entries = self.sealed
        if self.design.continuous:
            entries = self._remade(dict.fromkeys(self.cohort, (isolated_windows.causal_trials, "causal")))
        cohort = Cohort(entries, {subject: Trials.load(entry) for subject, entry in entries.items()})
        plan, title = [done.fit for done in self.fits], "Training again without the suspected leak"
        again = run_fits(plan, self.plan.recipe, cohort, self.study.store, self.workers, title)
        if again.outcome.failed:
            failures += again.outcome.failed.values()
            return None
        tables = [
            paired_credits(
                self.cohort[fit.subject],
                self.design.blocks[fit.subject],
                entry.predictions(test.fold),
                [(1.0, other.entry.predictions(test.fold))],
            )
            for (fit, entry, _), other in zip(self.fits, again.finished, strict=True)
            for test in fit.tests
        ]
        return pd.concat(tables, ignore_index=True)

    def judge(
        self, credits: pd.DataFrame | None, chance: float, failures: list[str]
    ) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """The rows of audit.csv, and the control's entry in the summary."""
        metric = self.design.metric
        if self._only_windows:
            return [], {"skipped": "the files hold nothing outside the window, and may have been filtered before"}
        if not self.sealed:
            return [], {"leans": False, "reaches_outside": False}
        if credits is None or not len(credits := credits[credits["control"] == "leak"]):
            return [], {"skipped": "its jobs failed"}
        losses = losses_by_subject(credits, metric)
        suspected = is_large(mean_loss(list(losses.values())), chance)
        if suspected:
            if (credits := self._credits_after_training(failures)) is None:
                return [], {"skipped": "its jobs failed"}
            losses = losses_by_subject(credits, metric)
        reader = "trained again" if suspected else "sealed windows"
        rows = [
            {"subject": subject, "control": "leak", "metric": metric, "chance": chance, "reader": reader}
            | loss_fields(loss)
            for subject, loss in losses.items()
        ]
        group = mean_loss(list(losses.values()))
        leans = suspected and is_large(group, chance)
        return rows, {"leans": leans, "reaches_outside": True, "reader": reader, **loss_fields(group)}
