"""The decoder that users load."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from eegbench.data.readers.any_file import settled
from eegbench.data.readers.building import build_recording
from eegbench.data.readers.mne_files import from_epochs, from_raw
from eegbench.data.recording import Channel
from eegbench.decoder.decoder import Decoder
from eegbench.decoder.exporting import export_onnx
from eegbench.decoder.file import read_decoder
from eegbench.decoder.recordings import open_recordings, predict_file
from eegbench.decoder.streaming import CuedStream, Stream
from eegbench.errors import UserError


class StandaloneDecoder(Decoder):
    """A trained decoder with its pre-processing. `channels`, `sfreq` and `outputs` say what it takes and gives."""

    def predict(
        self,
        recording: str | Path | mne.io.BaseRaw | mne.BaseEpochs | np.ndarray,
        stride: float | None = None,
        events: Path | None = None,
        **keys: Any,
    ) -> pd.DataFrame:
        """Decode a recording.

        Parameters
        ----------
        recording : path, Raw, Epochs, or ndarray of shape (channels, samples)
            An array is in µV, with the rows of `channels` at `sfreq`.
        stride : float, optional
            Seconds between windows. With it, or where there are no events, each window is decoded and not each trial.
        events : path, optional
            A table of events to use in place of the recording's own.
        **keys
            Keys of a data set that say how to read a file, such as `sfreq`.

        Returns
        -------
        DataFrame
            A row per trial or window, with `predicted`. Its `attrs["notes"]` lists what looked wrong in the recording.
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
        elif isinstance(recording, mne.BaseEpochs):
            recordings = settled(from_epochs(recording.copy().load_data(), "The epochs"))
        else:
            recordings = open_recordings(self, Path(recording), events, keys)
        return predict_file(self, recordings, stride)

    def stream(self, channels: Sequence[str] | None = None, stride: float | None = None) -> Stream:
        """Decode a signal that arrives in chunks.

        Parameters
        ----------
        channels : sequence of str, optional
            The names of the chunks' rows, if they are not the decoder's `channels`.
        stride : float, optional
            Seconds between outputs.

        Returns
        -------
        Stream
            Its `push(chunk)` takes (channels, samples) in µV, and gives times (windows,) and values (windows, outputs).
        """
        return Stream(self, channels, stride)

    def cued_stream(self, channels: Sequence[str] | None = None) -> CuedStream:
        """Decode announced trials of a signal that arrives in chunks.

        Parameters
        ----------
        channels : sequence of str, optional
            The names of the chunks' rows, if they are not the decoder's `channels`.

        Returns
        -------
        CuedStream
            `cue(time)` announces a trial, and `push(chunk)` gives the trials that the chunk completes.
        """
        return CuedStream(self, channels)

    def export_onnx(self, path: str | Path) -> list[str]:
        """Write a network as ONNX.

        Parameters
        ----------
        path : str or Path

        Returns
        -------
        list of str
            The channels of the graph's input (batch, channels, times).
        """
        return export_onnx(self, Path(path))


def load_decoder(path: str | Path) -> StandaloneDecoder:
    """Open a decoder that a run has saved.

    Parameters
    ----------
    path : str or Path
        A file that the run's `decoders/index.csv` lists. A decoder of your own model needs its class to be importable.

    Returns
    -------
    StandaloneDecoder

    Examples
    --------
    >>> import eegbench
    >>> run = eegbench.run({"model": "riemann_lr", "dataset.n_subjects": 2, "figures": False}, verbose=False)
    >>> eegbench.load_decoder(run.decoders["path"][0]).sfreq
    128.0
    """
    return StandaloneDecoder(**vars(read_decoder(Path(path))))
