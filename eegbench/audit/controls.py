"""The four controls that try to read the labels: where each looks, and what it takes from there."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy import fft, signal

from eegbench.audit.topography import MUSCLE_EDGE, SLOW_EDGE
from eegbench.data.recording import Layout
from eegbench.data.tasks import Task
from eegbench.settings import Settings

CONTROLS = ("eyes", "muscle", "precue", "order")
ELECTRODES = "electrodes"  # the reader that takes a control's channels as they are
SEQUENCE = "sequence"  # the reader of `order` that also knows patterns, such as alternation, which drift cannot make
OTHER_CHANNELS = "the subjects' channels differ"
NO_SENSE = "it makes no sense for "
_NOT_FROM_THE_SCALP = {"emg": "EMG", "spikes": "spike counts"}
EYE_SIDE = ("Fp1", "Fp2", "AF7", "AF8", "F7", "F8", "F9", "F10")
_FOREHEAD = re.compile(r"(Fp|AFp|AF|N)(\d+h?|z)|FT(9|10)")
_FRONT_ROW = re.compile(r"F[1-6z]")  # where a blink peaks on a cap that has nothing further forward
SLOW_BAND = (0.0, 4.0)
_RIM_HEIGHT = 0.062  # metres over the plane of ears and nasion: the ring of Fp1, T7 and O1, and all below it
_LOWEST_MUSCLE = 12.0  # Hz
_BIN, _MOST_BINS = 0.25, 16
_RHYTHMS = ((4, 13), (13, 30))


class Audit(Settings):
    enabled: bool = True
    permutations: Annotated[int, Field(ge=99)] = 499  # fewer could raise no flag


@dataclass(frozen=True)
class Control:
    name: str
    seen: tuple[str, ...] = ()  # channels, as the model gets them
    unseen: tuple[str, ...] = ()  # channels of the trials that the model does not get, such as EOG
    band: tuple[float, float] = SLOW_BAND  # what its plain linear reader takes from those channels
    skipped: str = ""  # why it cannot run
    site: tuple[str, ...] = ()  # the channels at which a source of this artefact peaks
    lowest: float = 0.0  # Hz; a source at the site counts as this artefact from here upwards
    holds_window: bool = False  # `precue`: the decoder's whole window lies before the cue

    @property
    def is_input(self) -> bool:
        """Whether its signal lies in the decoder's window, and so can be taken out of it."""
        return self.name in ("eyes", "muscle")

    def features(self, x: np.ndarray, sfreq: float) -> np.ndarray:
        if self.name == "muscle":
            return _log_power(x, sfreq, [self.band])
        means = _bin_means(x, sfreq)
        return means if self.name == "eyes" else np.hstack([means, _log_power(x, sfreq, list(_RHYTHMS))])


def _bin_means(x: np.ndarray, sfreq: float) -> np.ndarray:
    n_bins = int(np.clip(round(x.shape[-1] / sfreq / _BIN), 1, _MOST_BINS))
    return np.hstack([part.mean(-1) for part in np.array_split(x, n_bins, -1)])


def _log_power(x: np.ndarray, sfreq: float, bands: list[tuple[float, float]]) -> np.ndarray:
    taper = signal.windows.hann(x.shape[-1]).astype(np.float32)
    power, frequencies = (
        np.abs(fft.rfft((x - x.mean(-1, keepdims=True)) * taper)) ** 2,
        fft.rfftfreq(len(taper), 1 / sfreq),
    )
    return np.log(
        np.hstack([power[..., (frequencies >= low) & (frequencies < high)].sum(-1) for low, high in bands]) + 1e-30
    )


def plan_controls(
    trials: Layout, model: Layout, task: Task, eyes_cleaned: bool, same_channels: bool, no_precue: str
) -> list[Control]:
    """`no_precue` says why there is no signal from before the cue, if there is none."""
    order = Control("order", skipped="continuous targets have no order of classes" if task.continuous else "")
    if not same_channels:
        return [*(Control(name, skipped=OTHER_CHANNELS) for name in CONTROLS[:-1]), order]
    if (kinds := {channel.kind for channel in model.channels}) <= set(_NOT_FROM_THE_SCALP):
        reason = NO_SENSE + " and ".join(_NOT_FROM_THE_SCALP[kind] for kind in sorted(kinds))
        precue = Control("precue", tuple(model.names), skipped=no_precue)
        return [Control("eyes", skipped=reason), Control("muscle", skipped=reason), precue, order]

    # A model on sources has no electrodes, so then the controls read those that the sources come from.
    on_scalp = bool(model.rows_of_kind("eeg"))
    scalp = [channel for channel in (model if on_scalp else trials).channels if channel.kind == "eeg"]

    def control(name: str, names: list[str], eog: list[str], lack: str, **fields: Any) -> Control:
        seen, unseen = (names, eog) if on_scalp else ([], names + eog)
        return Control(name, tuple(seen), tuple(unseen), skipped="" if names or eog else lack, **fields)

    # Once a step has cleaned the EEG, what the EOG still shows no longer reaches the model.
    eog = [] if eyes_cleaned else trials.take(trials.rows_of_kind("eog")).names
    names = [channel.name for channel in scalp]
    beside_eyes = [name for name in names if name in EYE_SIDE or "eog" in name.casefold()]
    forehead = [name for name in names if name in beside_eyes or _FOREHEAD.fullmatch(name)]
    if not eog and not any(name.startswith(("Fp", "AF")) for name in forehead):
        forehead += [name for name in names if _FRONT_ROW.fullmatch(name)]
    lack = "there is no EOG channel and no electrode beside the eyes"
    eyes = control("eyes", beside_eyes or forehead, eog, lack, site=(*forehead, *eog))

    top = model.band[1]
    rim = [channel for channel in scalp if channel.position and channel.position[2] < _RIM_HEIGHT]
    sees_beta = top >= MUSCLE_EDGE + 3
    # The temporal muscle reaches forward to F7 and F8. A decoder of the alpha band alone sees muscle only in that band,
    # where the back of the head has a rhythm of its own.
    not_muscle = ("Fp", "AF", "N") if sees_beta else ("Fp", "AF", "N", "O", "P")
    site = [channel.name for channel in rim if not channel.name.startswith(not_muscle)]
    muscle = control(
        "muscle",
        [channel.name for channel in rim],
        [],
        "there is no electrode at the rim of the cap",
        band=(min(30, top - 4), model.sfreq / 2),
        site=tuple(site),
        lowest=MUSCLE_EDGE if sees_beta else SLOW_EDGE,
    )
    if top < _LOWEST_MUSCLE:
        muscle = Control("muscle", skipped=f"the signal holds nothing above {top:.3g} Hz")

    return [eyes, muscle, Control("precue", tuple(model.names), skipped=no_precue), order]
