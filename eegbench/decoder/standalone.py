"""The decoder that users load."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile

import mne
import numpy as np
import pandas as pd

from eegbench.data.recording import Recording
from eegbench.decoder.deciding import DecidingStream
from eegbench.decoder.decoder import Decoder
from eegbench.decoder.exporting import export_onnx
from eegbench.decoder.file import build_decoder, read_contents, save_decoder
from eegbench.decoder.learning import learner_of
from eegbench.decoder.opening import open_recordings, recordings_of, with_table
from eegbench.decoder.recordings import predict_file
from eegbench.decoder.streaming import CuedStream, Stream
from eegbench.errors import UserError, first_line
from eegbench.models import ModelSpec
from eegbench.trust.calls import calls_in
from eegbench.trust.stored_file import StoredFile


class StandaloneDecoder(Decoder):
    """A trained decoder with its pre-processing. `channels`, `sfreq` and `outputs` say what it takes and gives."""

    def predict(
        self,
        recording: str | Path | mne.io.BaseRaw | mne.BaseEpochs | np.ndarray,
        stride: float | None = None,
        events: Path | None = None,
        learn: bool | None = None,
        save_as: str | Path | None = None,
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
        learn : bool, optional
            Whether a decoder of `strategy.adapt=supervised` learns each trial's label after it has predicted the trial.
            Unset, it does so unless it decodes sliding windows.
        save_as : str or Path, optional
            A file for such a decoder, with what it has learned from this recording. This object stays as it is.
        **keys
            Keys of a data set that say how to read a file, such as `sfreq`.

        Returns
        -------
        DataFrame
            A row per trial or window, with `predicted`. Its `attrs["notes"]` lists what looked wrong in the recording,
            and how it differs from the training files.
        """
        if stride is not None and not stride > 0:
            raise UserError(f"The stride must be above 0 seconds, not {stride}.")
        learner = None if save_as is None else learner_of(self.follower())
        if isinstance(recording, np.ndarray):
            if recording.ndim != 2 or len(recording) != len(self.channels):
                raise UserError(
                    f"The signal must be ({len(self.channels)} channels, samples), and is {recording.shape}."
                )
            if keys:
                raise UserError(f"{min(keys)} has no effect on an array, which is in µV at {self.sfreq:g} Hz.")
            signal = Recording(np.asarray(recording, np.float32), self.info.recorded, origin="The signal")
            recordings = [with_table(self, signal, events, {}) if events else signal]
        elif isinstance(recording, mne.io.BaseRaw | mne.BaseEpochs):
            recordings = recordings_of(self, recording, events, keys)
        else:
            recordings = open_recordings(self, Path(recording), events, keys)
        table = predict_file(self, recordings, stride, learner, learn)
        if learner is not None and save_as is not None:
            if not learner.has_learned or not (learn or (learn is None and "true" in table)):
                raise UserError(
                    "No label was learned, so there is no adapted decoder to save. That needs a recording with the "
                    "decoder's events, and learning left on; with a stride, turn it on with --learn."
                )
            self.taught_by(learner).save(save_as)
        return table

    def for_new_session(self) -> Self:
        """An adapted decoder for another day: it keeps what the labels taught, and follows the new signal quickly.

        Returns
        -------
        StandaloneDecoder
        """
        learner = learner_of(self.follower())
        learner.start_session()
        return self.taught_by(learner)

    def save(self, path: str | Path) -> None:
        """Write the decoder, with all that it has learned, as a file that `load_decoder` opens.

        Parameters
        ----------
        path : str or Path
            A file that is there is replaced, whole or not at all.
        """
        path = Path(path).expanduser()
        unfinished = path.parent / f".{path.name}.part"
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            save_decoder(self, unfinished)
            unfinished.replace(path)
        except OSError as error:
            with suppress(OSError):
                unfinished.unlink()
            raise UserError(f"The decoder cannot be written to {path}: {error.strerror}.") from error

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
            It warns if the signal's size suggests another unit.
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
            With `strategy.adapt=supervised`, `learn(label)` takes the last trial's class, and `adapted()` gives the
            decoder as it then stands.
        """
        return CuedStream(self, channels)

    def deciding_stream(self, channels: Sequence[str] | None = None, cued: bool = True) -> DecidingStream:
        """Turn a signal that arrives in chunks into decisions, by the rule that `live=replay` has stored.

        Parameters
        ----------
        channels : sequence of str, optional
            The names of the chunks' rows, if they are not the decoder's `channels`.
        cued : bool
            Whether `cue(time)` announces trials, each of which gets one decision. If not, a class is given whenever it
            is activated.

        Returns
        -------
        DecidingStream
            Its `push(chunk)` gives a list of decisions, each with `time`, `label`, `cue` and `timed_out`.
            `described()` gives the rule in a sentence.
        """
        return DecidingStream(self, channels, cued)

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


def _check_model(spec: ModelSpec, arrays: dict[str, np.ndarray], stored: StoredFile) -> None:
    entry = {"_target_": spec.target, **spec.options}
    entries = [{"_target_": spec.target}, entry, *(entry | candidate.options for candidate in spec.candidates)]
    for call in dict.fromkeys(calls_in(entries)):
        stored.check_model(call)
    for name, array in arrays.items():
        if name.endswith("/skops"):
            stored.check_estimator(array.tobytes())


def load_decoder(path: str | Path, trust: str | Sequence[str] = ()) -> StandaloneDecoder:
    """Open a decoder that a run has saved.

    Parameters
    ----------
    path : str or Path
        A file that the run's `decoders/index.csv` lists. A decoder of your own model needs its class to be importable.
    trust : str or sequence of str
        Further modules or classes that the file may import and build, such as "xgboost". docs/sharing.md says what
        is allowed without it.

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
    info, arrays = read_contents(Path(path))
    try:
        _check_model(info.model, arrays, StoredFile(Path(path), trust))
        decoder = build_decoder(info, arrays)
        if decoder.learning:
            decoder.follower()  # what does not fit together shows now
    except UserError:
        raise
    except (BadZipFile, IndexError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise UserError(f"{path} does not suit its model {info.model.target}: {first_line(error)}") from error
    return StandaloneDecoder(**vars(decoder))
