"""What each part of the audit works from."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from eegbench.audit.control_plan import Audit
from eegbench.data.recording import Recording
from eegbench.data.source import LabelledSource, Source
from eegbench.data.trials import Trials
from eegbench.fitting.finished import FinishedFit
from eegbench.fitting.recipe import Recipe
from eegbench.preprocess.pipeline import Pipeline
from eegbench.protocol.design import Design
from eegbench.runtime.jobs import keyed_job, run_jobs
from eegbench.runtime.workers import Workers
from eegbench.stats.chance import INFLATION_OF_HITS, INFLATION_OF_R
from eegbench.store.cohort import Cohort
from eegbench.store.entries import Store
from eegbench.store.rereading import Rereader

Remake = Callable[[Trials, Iterable[Recording]], Trials]


def _save_remade(remake: Remake, reader: Rereader, entry: Path, folder: Path) -> None:
    trials = Trials.load(entry)
    remake(trials, reader.again(trials.info.subject)).save(folder)


@dataclass(frozen=True)
class AuditInputs:
    """A run's settings, trials and finished fits, and where the audit's jobs run."""

    options: Audit
    source: Source
    pipeline: Pipeline
    seed: int
    store: Store
    cohort: Cohort
    recipe: Recipe
    fits: Sequence[FinishedFit]  # of the first repeat
    design: Design
    workers: Workers

    @property
    def cue(self) -> float:
        """When the subject learns the class, in seconds from a trial's event."""
        return self.source.cue if isinstance(self.source, LabelledSource) else 0.0

    @property
    def inflation(self) -> float:
        """How much the dependence between folds raises the variance of a score by chance."""
        if not (self.design.tests_also_train or self.design.learns_labels):
            return 1.0
        return INFLATION_OF_R if self.design.continuous else INFLATION_OF_HITS

    def remade_trials(self, remakes: Mapping[str, Remake]) -> dict[str, Path]:
        """The entries of these subjects' trials, each made anew from the recordings by its function."""
        cohort, reader = self.cohort, self.cohort.reader or Rereader(self.source)
        fills = {
            subject: partial(_save_remade, remake, reader, cohort.entries[subject])
            for subject, remake in remakes.items()
        }
        return self.prepared("trials", fills, cohort.bytes_to_read)

    def prepared(self, kind: str, fills: Mapping[str, Callable[[Path], None]], n_bytes: float = 0.0) -> dict[str, Path]:
        """Runs a job for each subject that the controls cannot do without, and gives the entries."""
        jobs = {
            subject: keyed_job(self.store, kind, f"subject {subject}", fill, n_bytes) for subject, fill in fills.items()
        }
        run_jobs(list(jobs.values()), self.workers, "Preparing the audit", strict=True)
        return {subject: job.entry for subject, job in jobs.items()}
