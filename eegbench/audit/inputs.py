"""What each part of the audit works from."""

from collections.abc import Sequence
from dataclasses import dataclass

from eegbench.config.schema import Study
from eegbench.fitting.finished import FinishedFit
from eegbench.fitting.recipe import Plan
from eegbench.protocol.design import Design
from eegbench.runtime.workers import Workers
from eegbench.store.cohort import Cohort
from eegbench.store.rereading import Rereader


@dataclass(frozen=True)
class AuditInputs:
    study: Study
    cohort: Cohort
    plan: Plan
    fits: Sequence[FinishedFit]  # of the first repeat
    design: Design
    code: str  # the version of the audit's code, for the store's keys
    workers: Workers

    @property
    def reader(self) -> Rereader:
        return self.cohort.reader or Rereader(self.study.source)
