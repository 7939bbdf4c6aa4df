"""Extended-infomax ICA."""

import warnings
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import mne
import numpy as np
from pydantic import Field, NonNegativeInt
from scipy import signal

from eegbench.data.head import CENTRE
from eegbench.data.recording import Layout, Recording
from eegbench.errors import UserError, unsuited_step
from eegbench.preprocess.cleaning.base import LearnedCleaning, Matrix, as_raw, embedded, joined, placed_rows
from eegbench.preprocess.step import SignalStep
from eegbench.settings import Fraction

_MOST_SAMPLES = 24_000
# By default the kurtosis is estimated anew after each block, which takes minutes on near-Gaussian sources.
_INFOMAX = {"extended": True, "ext_blocks": 30}
_FRONT, _RIM = 0.0, 0.072  # metres from the head's centre: forwards, and outwards (beyond C3)
_LEAST_FAST_SHARE, _LEAST_BURSTINESS = 0.6, 1.5
_STAND_INS = ({"Fp1": 1, "Fp2": 1}, {"AF7": 1, "AF8": -1}, {"F7": 1, "F8": -1})  # for the EOG: blinks, then gaze


class Ica(LearnedCleaning):
    """`remove` lists components by their rank in variance, from 0, or says how to find them.

    eyes: those whose slow part follows the EOG, or frontal stand-ins for it. muscle: those with bursts of fast activity
    at the rim. iclabel: all that ICLabel calls an artefact.
    """

    slow = True
    cleans_eyes = True

    step: Literal["ica"] = "ica"
    n_components: Annotated[int, Field(ge=2)] = 20
    remove: tuple[NonNegativeInt, ...] | Literal["eyes", "muscle", "eyes_and_muscle", "iclabel"] = "eyes"
    threshold: Fraction = 0.5

    def learn(self, trials: Sequence[np.ndarray], layout: Layout) -> np.ndarray:
        return np.array(self._decompose(trials, layout).values)

    def calibrate(self, subject: str, recordings: Sequence[Recording]) -> SignalStep:
        return self._decompose([recording.signal for recording in recordings], recordings[0].layout)

    def _decompose(self, trials: Sequence[np.ndarray], layout: Layout) -> Matrix:
        rows, data = layout.brain, joined(trials, _MOST_SAMPLES, thin=False)
        spread = np.linalg.svdvals(data[rows])
        n_components = min(self.n_components, int((spread > 1e-5 * spread[0]).sum()))  # an average reference costs one
        if n_components < 2:
            raise unsuited_step(self.step, "needs at least two independent channels.")
        raw = as_raw(data[rows], layout.take(rows))
        ica = mne.preprocessing.ICA(n_components, method="infomax", fit_params=_INFOMAX, max_iter=200, rng=0)
        with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
            ica.fit(raw)
            removed = sorted(set(self._choose(ica, raw, data, layout)))
        patterns = ica.pre_whitener_ * ica.get_components()
        filters = ica.unmixing_matrix_ @ ica.pca_components_[:n_components] / ica.pre_whitener_.T
        matrix = embedded(np.eye(len(rows)) - patterns[:, removed] @ filters[removed], rows, layout)
        return Matrix(
            values=matrix.tolist(),
            components=(patterns / np.abs(patterns).max(0)).T.round(3).tolist(),
            channels=layout.take(rows).names,
            removed=removed,
        )

    def _choose(self, ica: mne.preprocessing.ICA, raw: mne.io.BaseRaw, data: np.ndarray, layout: Layout) -> list[int]:
        if isinstance(self.remove, tuple):
            if max(self.remove, default=0) >= ica.n_components_:
                raise UserError(
                    f"The step ica has the components 0 to {ica.n_components_ - 1}, not {max(self.remove)}."
                )
            return list(self.remove)
        if self.remove != "eyes":
            placed_rows(layout, self.step)
        if self.remove == "iclabel":
            found = _iclabel(raw, ica)
            verdicts = enumerate(zip(found["labels"], found["y_pred_proba"], strict=True))
            return [number for number, (label, p) in verdicts if label not in ("brain", "other") and p > self.threshold]
        sources, chosen = ica.get_sources(raw).get_data(), np.zeros(ica.n_components_, bool)
        channels = layout.take(layout.brain).channels
        peaks = [channels[row].position for row in np.abs(ica.get_components()).argmax(0)]
        x, y, _ = (np.array([peak or (np.nan,) * 3 for peak in peaks]) - CENTRE).T
        if "muscle" in self.remove:
            chosen |= is_like_muscle(sources, layout.sfreq) & (np.hypot(x, y) > _RIM)
        if "eyes" in self.remove:
            # Frontal stand-ins also record the brain, so a component that follows them must peak in front as well.
            in_front = bool(layout.rows_of_kind("eog")) | ~(y < _FRONT)
            chosen |= in_front & (
                _slow_correlations(sources, _eye_signals(data, layout), layout.sfreq) > self.threshold
            )
        return [int(number) for number in np.flatnonzero(chosen)]


def is_like_muscle(sources: np.ndarray, sfreq: float) -> np.ndarray:
    """Muscle has much fast activity for its alpha, and it comes in bursts. A flat spectrum alone may be weak EEG."""
    frequencies, _, power = signal.spectrogram(sources, sfreq, nperseg=round(sfreq / 2), noverlap=0)
    fast, alpha = (power[:, (frequencies >= low) & (frequencies <= high)] for low, high in ((22, 45), (7, 14)))
    if not fast.size:
        return np.zeros(len(sources), bool)
    burstiness = np.log(fast.mean(1) + 1e-30).std(1) * np.sqrt(fast.shape[1])  # about 1.1 for steady noise
    return np.asarray((fast.mean((1, 2)) > _LEAST_FAST_SHARE * alpha.mean((1, 2))) & (burstiness > _LEAST_BURSTINESS))


def _slow_correlations(sources: np.ndarray, eyes: np.ndarray, sfreq: float) -> np.ndarray:
    """Each source's largest |r| with an eye signal, under 4 Hz."""
    slow = signal.sosfiltfilt(signal.butter(2, min(4, sfreq / 4), fs=sfreq, output="sos"), np.vstack([sources, eyes]))
    return np.asarray(np.abs(np.corrcoef(slow)[: len(sources), len(sources) :]).max(1))


def _eye_signals(data: np.ndarray, layout: Layout) -> np.ndarray:
    if eog := layout.rows_of_kind("eog"):
        return data[eog]
    made = [
        np.array(list(mix.values())) @ data[layout.rows(list(mix))]
        for mix in _STAND_INS
        if set(mix) <= set(layout.names)
    ]
    if not made:
        raise unsuited_step(
            "ica", "finds neither EOG nor frontal channels to know the eyes by.", "List the components in remove."
        )
    return np.array(made)


def _iclabel(raw: mne.io.BaseRaw, ica: mne.preprocessing.ICA) -> dict[str, Any]:
    try:
        from mne_icalabel import label_components
    except ImportError as error:
        raise UserError("remove: iclabel needs another package. Install it: pip install mne-icalabel") from error
    return dict(label_components(raw, ica, "iclabel"))
