"""What MLflow is told at the start and at the end of a run, wherever the run's folder lies."""

import sys
from dataclasses import dataclass, replace
from pathlib import Path

from eegbench.config.first_checks import Tracking
from eegbench.tracking import logger
from eegbench.tracking.client import LoggedRun
from eegbench.tracking.watching import WatchedFit


def name_after(out: str | None) -> str:
    """A run's name from its `out`: the path from the current folder, or else its last part. Empty without `out`."""
    if out is None:
        return ""
    folder, here = Path(out).expanduser().resolve(), Path.cwd().resolve()
    return folder.relative_to(here).as_posix() if here in folder.parents else folder.name


@dataclass(frozen=True)
class Opening:
    run: LoggedRun
    fits: list[WatchedFit]
    tracking: Tracking

    def send(self, home: Path, folder: Path, name: str = "") -> None:
        """`name` is the user's own for the run, if there is one."""
        mark = " (simulated)" if self.run.tags.get("simulated") == "true" else ""
        run = replace(
            self.run, name=name + mark if name else self.run.name, tags={**self.run.tags, "folder": str(folder)}
        )
        logger.start(self.tracking.models)
        logger.begin(run, self.fits, home, self.tracking.experiment)


@dataclass(frozen=True)
class Closing:
    run: LoggedRun  # its paths start from the run's folder
    tracking: Tracking

    def send(self, home: Path, folder: Path) -> None:
        decoders = {name: folder / path for name, path in self.run.decoders.items()}
        track(
            replace(self.run, files=[folder / path for path in self.run.files], decoders=decoders), home, self.tracking
        )


def track(run: LoggedRun, home: Path, tracking: Tracking) -> None:
    """Logs a finished run. If MLflow fails, that is only a warning."""
    problem = logger.deliver(run, home, tracking.experiment) if tracking.enabled else None
    if problem:
        print(
            f"Warning: MLflow did not take this run: {problem}. The results are complete in their folder. "
            "The same command logs them without training again.",
            file=sys.stderr,
        )
