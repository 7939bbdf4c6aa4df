"""Whether the pre-processing brings signal from outside the window into it, and the decoder lives on that.

The trained decoders first read windows that are sealed off from their surroundings. That is cheap, but such windows
also differ a little from those that they were trained on. So a large loss is only a suspicion, and the fits are then
trained again without the leak.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from eegbench.audit import isolated_windows
from eegbench.audit.control_plan import JOBS_FAILED
from eegbench.audit.flags import is_large, loss_fields, losses_by_subject
from eegbench.audit.inputs import AuditInputs
from eegbench.audit.trial_scores import mean_loss, paired_credits
from eegbench.data.recording import Recording
from eegbench.data.trials import Trials
from eegbench.fitting.finished import run_fits
from eegbench.results.summary import ControlResult
from eegbench.store.cohort import Cohort


def _sealed_sample(tested: list[int], length: int, trials: Trials, recordings: Iterable[Recording]) -> Trials:
    return isolated_windows.sealed_windows(
        trials, isolated_windows.sample_of_windows(trials, tested, length), recordings
    )


@dataclass(frozen=True)
class LeakCheck:
    """The control `leak`."""

    inputs: AuditInputs

    @property
    def _only_windows(self) -> bool:
        return not any(trials.info.has_surroundings for trials in self.inputs.cohort.values())

    @cached_property
    def sealed(self) -> dict[str, Path]:
        """Each subject's sealed windows; none if no step can reach outside a window."""
        inputs = self.inputs
        reaches_outside = any(isolated_windows.reaches_outside(trials.info) for trials in inputs.cohort.values())
        if self._only_windows or not reaches_outside:
            return {}
        if not inputs.design.continuous:
            return inputs.remade_trials(dict.fromkeys(inputs.cohort, isolated_windows.sealed_trials))
        length, tested = inputs.recipe.shape.n_times, inputs.design.tested
        return inputs.remade_trials(
            {subject: partial(_sealed_sample, trials.tolist(), length) for subject, trials in tested.items()}
        )

    def _credits_after_training(self, failures: list[str]) -> pd.DataFrame | None:
        inputs, entries = self.inputs, self.sealed
        if inputs.design.continuous:
            entries = inputs.remade_trials(dict.fromkeys(inputs.cohort, isolated_windows.causal_trials))
        cohort = Cohort(entries, {subject: Trials.load(entry) for subject, entry in entries.items()})
        plan, title = [done.fit for done in inputs.fits], "Training again without the suspected leak"
        again = run_fits(plan, inputs.recipe, cohort, inputs.store, inputs.workers, title)
        if again.outcome.failed:
            failures += again.outcome.failed.values()
            return None
        tables = [
            paired_credits(
                inputs.cohort[fit.subject],
                inputs.design.blocks[fit.subject],
                entry.predictions(test.fold),
                [(1.0, other.entry.predictions(test.fold))],
            )
            for (fit, entry, _), other in zip(inputs.fits, again.finished, strict=True)
            for test in fit.tests
        ]
        return pd.concat(tables, ignore_index=True)

    def judge(
        self, credits: pd.DataFrame | None, chance: float, failures: list[str]
    ) -> tuple[list[dict[str, Any]], ControlResult]:
        """The rows of audit.csv, and the control's entry in the summary. Fits that fail are added to `failures`."""
        metric = self.inputs.design.metric
        if self._only_windows:
            why = "the files hold nothing outside the window, and may have been filtered before"
            return [], ControlResult(skipped=why)
        if not self.sealed:
            return [], ControlResult(leans=False, reaches_outside=False)
        if credits is None or not (credits["control"] == "leak").any():
            return [], ControlResult(skipped=JOBS_FAILED)
        losses = losses_by_subject(credits[credits["control"] == "leak"], metric)
        suspected = is_large(mean_loss(list(losses.values())), chance)
        if suspected:
            credits = self._credits_after_training(failures)
            if credits is None:
                return [], ControlResult(skipped=JOBS_FAILED)
            losses = losses_by_subject(credits, metric)
        reader = "trained again" if suspected else "sealed windows"
        rows = [
            {"subject": subject, "control": "leak", "metric": metric, "chance": chance, "reader": reader}
            | loss_fields(loss)
            for subject, loss in losses.items()
        ]
        group = mean_loss(list(losses.values()))
        leans = suspected and is_large(group, chance)
        found = {"leans": leans, "reaches_outside": True, "reader": reader}
        return rows, ControlResult.model_validate(found | loss_fields(group))
