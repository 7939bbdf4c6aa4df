"""The decoder that users load."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from eegbench.data.readers.any_file import settled
from eegbench.data.readers.building import build_recording
from eegbench.data.readers.mne_files import from_raw
from eegbench.data.recording import Channel
from eegbench.decoder.decoder import Decoder
from eegbench.decoder.exporting import export_onnx
from eegbench.decoder.recordings import open_recordings, predict_file
from eegbench.decoder.streaming import CuedStream, Stream
from eegbench.errors import UserError


class StandaloneDecoder(Decoder):
    def predict(
        self,
        recording: str | Path | mne.io.BaseRaw | np.ndarray,
        stride: float | None = None,
        events: Path | None = None,
        **keys: Any,
    ) -> pd.DataFrame:
        """A row per trial, or with `stride` (seconds) or without events a row per window.

        `recording` is a file, MNE's Raw, or (channels, samples) in µV like `channels` at `sfreq`. `events` is a table
        of them, and `keys` are those of a data set that say how to read a file. The table's `attrs["notes"]` lists
        what looked wrong in the recording.
        """
        if stride is not None and not stride > 0:
            raise UserError(f"The stride must be above 0 seconds, not {stride}.")
        if isinstance(recording, np.ndarray):
            if recording.ndim != 2 or len(recording) != len(self.channels):
                raise UserError(
                    f"The signal must be ({len(self.channels)} channels, samples), and is {recording.shape}."
                )
            recordings = [
                build_recording(recording, [Channel(name=name) for name in self.channels], self.sfreq, "The signal")
            ]
        elif isinstance(recording, mne.io.BaseRaw):
            recordings = settled([from_raw(recording, "The recording")])
        else:
            recordings = open_recordings(self, Path(recording), events, keys)
        return predict_file(self, recordings, stride)

    def stream(self, channels: Sequence[str] | None = None, stride: float | None = None) -> Stream:
        """`channels` names the rows of the chunks, if they are not `self.channels`."""
        return Stream(self, channels, stride)

    def cued_stream(self, channels: Sequence[str] | None = None) -> CuedStream:
        return CuedStream(self, channels)

    def export_onnx(self, path: str | Path) -> list[str]:
        return export_onnx(self, Path(path))
