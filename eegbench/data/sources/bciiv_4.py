"""BCI Competition IV, data set 4: finger flexion from ECoG (Miller and Schalk)."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eegbench.data.readers.array_files import Variables
from eegbench.data.recording import Channel, Layout, Recording
from eegbench.data.source import Source
from eegbench.data.sources.pattern import find_files
from eegbench.data.tasks import ContinuousTask
from eegbench.errors import UserError

FINGERS = ("thumb", "index", "middle", "ring", "little")
SFREQ = 1000.0


class BciIv4(Source):
    """The files state no unit; their values are taken as they are. Each subject has a grid of their own."""

    root: Path
    same_channels: bool = False

    def task(self) -> ContinuousTask:
        return ContinuousTask(targets=FINGERS)

    def available_subjects(self) -> list[str]:
        return [match.subject for match in find_files(self.root.expanduser(), "sub{subject}_comp.mat")]

    def files(self, subject: str) -> list[Path]:
        return [self.root.expanduser() / f"sub{subject}_{part}.mat" for part in ("comp", "testlabels")]

    def read(self, subject: str) -> Iterator[Recording]:
        competition, answers = map(Variables, self.files(subject))
        for run, (role, labels) in enumerate((("train", competition), ("test", answers)), 1):
            signal, flexion = competition[f"{role}_data"].T, labels[f"{role}_dg"].T
            if flexion.shape != (len(FINGERS), signal.shape[-1]):
                raise UserError(
                    f"{role}_dg in {labels.path} has shape {flexion.T.shape}, and should have five fingers for each "
                    f"of the {signal.shape[-1]} samples."
                )
            channels = tuple(Channel(name=str(number + 1), kind="ecog") for number in range(len(signal)))
            layout = Layout(channels=channels, sfreq=SFREQ, band=(0, SFREQ / 2))
            signal = np.ascontiguousarray(signal, np.float32)
            yield Recording(signal, layout, origin=competition.path.name, run=str(run), role=role, targets=flexion)
