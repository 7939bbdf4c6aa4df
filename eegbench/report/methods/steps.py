"""The paragraph on pre-processing: a sentence for each step, with all its options."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

from eegbench.preprocess.decimation import HIGHEST_RATE_KEPT, LEAST_DECIMATED_RATE, MOST_ALIASING
from eegbench.preprocess.pipeline import STEPS
from eegbench.report.methods.phrasing import Keys, Phrase, Phrases, said, sentence
from eegbench.results.run_folder import RunFolder

_PHASE: Phrase = {
    False: ", run forwards and backwards for zero phase",
    True: ", run forwards only, so that it was causal",
}
_LEARNED_FROM: Phrase = {
    "training": ", learned for each subject from the training trials of each fit",
    "recordings": ", learned without labels from each subject's whole recordings, test trials included",
}
_INTERPOLATION: Phrase = {
    "spline": " by spherical splines [@perrin1989]",
    "nearest": " from their four nearest neighbours, weighted by inverse distance",
}
_BASELINE: Phrases = {
    "start": {None: " from the trial's start", ...: " from {} s"},
    "stop": {None: " to the trial's end", ...: " to {} s"},
}
_FEATURES: Phrases = {
    "bands": " in the bands {:spans} Hz (causal Butterworth filters of design order 4)",
    "smoothing": ", smoothed by two exponential means in a row with a total lag of {} s",
    "potentials": ", together with the signal under {} Hz (a causal Butterworth filter of order 2)",
}
# Each step's sentence is its phrases in a row.
STEP_PHRASES: Mapping[str, Phrases] = {
    "notch": {
        "frequency": "A second-order IIR notch filter at {} Hz",
        "harmonics": {True: " and at each harmonic", False: " alone"},
        "width": ", {} Hz wide",
        "causal": _PHASE,
    },
    "resample": {
        "sfreq": "Resampling to {} Hz",
        "causal": {
            False: " with a zero-phase polyphase FIR filter (Kaiser window)",
            True: " by linear interpolation, after a causal Butterworth low-pass of order 6 at 0.4 times the new rate "
            "where the signal reached above that",
        },
    },
    "detrend": {"step": "Removal of a linear trend from each channel of each recording"},
    "smooth_targets": {"high": "A zero-phase Butterworth low-pass at {} Hz (design order 4) on the targets alone"},
    "moving_standardise": {
        "decay": "Causal standardisation of each channel by its exponential moving mean and standard deviation "
        "(decay {} per sample)"
    },
    "reject": {"threshold": "Rejection of each trial in which a channel passed ±{} µV"},
    "baseline": {"step": "Subtraction, in each trial, of each channel's mean", **_BASELINE},
    "first_event_baseline": {
        "step": "Subtraction, in each trial, of each channel's mean from {start} to {stop} s around its first event"
    },
    "scale": {
        "per": {
            "all": "Division of all channels by one standard deviation, that of each fit's training trials",
            "channel": "Division of each channel by its standard deviation in each fit's training trials",
        }
    },
    "pick": {
        "channels": {None: "Selection of all channels", ...: "Selection of the channels {}"},
        "drop": " except {}",
    },
    "reference": {
        "channels": {None: "Re-referencing to the common average", ...: "Re-referencing to the mean of {}"},
    },
    "align": {
        "mean": {
            "euclidean": "Euclidean alignment [@he2020]",
            "riemannian": "Riemannian alignment [@zanini2018]",
        },
        "shrinkage": ": each subject was whitened by the mean covariance of their training trials (shrinkage {})",
    },
    "envelope": {"step": "Replacement of each channel by its rectified envelope", **_FEATURES},
    "log_power": {"step": "Replacement of each channel by the logarithm of its power", **_FEATURES},
    "repair": {
        "channels": {None: "Interpolation of flat or marked channels", ...: "Interpolation of the channels {}"},
        "method": _INTERPOLATION,
    },
    "ransac": {
        "step": "Interpolation of bad channels",
        "method": _INTERPOLATION,
        "correlation": ". They were found by RANSAC [@bigdelyshamlo2015] with a correlation threshold of {}",
        "learn_from": _LEARNED_FROM,
    },
    "hear": {
        "step": "Removal of electrode pops and drifts by HEAR [@kobler2019]",
        "levels": ", with the channels' usual levels set to {} µV",
        "clean_event": {
            None: ", calibrated on each subject's first {clean_seconds} s",
            ...: ", calibrated on the signal under the event {}",
        },
    },
    "ica": {
        "n_components": "Extended-infomax ICA [@lee1999] with up to {} components",
        "learn_from": _LEARNED_FROM,
        "remove": {
            "eyes": ". Components were removed if under 4 Hz they correlated with the EOG, or with frontal channels in "
            "its absence, at |r| > {threshold}",
            "muscle": ". Components were removed if they had bursts of fast activity at the rim of the cap",
            "eyes_and_muscle": ". Components were removed if under 4 Hz they correlated with the EOG, or with frontal "
            "channels in its absence, at |r| > {threshold}, or if they had bursts of fast activity at the rim of the "
            "cap",
            "iclabel": ". Components were removed if ICLabel [@piontonachini2019] called them an artefact with a "
            "probability above {threshold}",
            None: ". No component was removed",
            ...: ". The components {}, counted from 0 in the order of their variance, were removed",
        },
    },
    "eog_regression": {
        "channels": {None: "Regression of the EOG out of each channel", ...: "Regression of {} out of each channel"},
        "learn_from": _LEARNED_FROM,
    },
    "sgeyesub": {
        "step": "Removal of eye artefacts by SGEYESUB [@kobler2020a], fitted to a calibration run with the events "
        "{right}, {left}, {up} and {down} for the gaze, {blink} for blinks and {rest} for rest"
    },
    "matrix": {"values": "A fixed linear mix of the channels, with the rows {:typed}"},
    "lcmv": {
        "n_sources": "Projection onto up to {} sources by an LCMV beamformer [@vanveen1997] with unit noise gain",
        "regularisation": " (regularisation {}), learned for each subject from the training trials",
        "head": {"sphere": ". The head model was a sphere", ...: ". The head model was {:file}"},
        "areas": ", and the sources lay in the Brodmann areas {} of the atlas {atlas:file}",
        "region": {"motor": ", and the sources lay in the motor strip", "all": ", and the sources covered the cortex"},
    },
}
# What some values of other options, or the calibration, leave without a bearing.
_IDLE = {
    "hear": ("clean_seconds",),
    "ica": ("threshold",),
    "matrix": ("components", "channels", "removed"),
    "lcmv": ("atlas", "region"),
}
_FILTERS = ("bandpass", "highpass", "lowpass")
_DECIMATION = (
    f". A signal sampled above {HIGHEST_RATE_KEPT:g} Hz was then decimated by a whole factor, to no less than "
    f"{LEAST_DECIMATED_RATE:g} Hz, such that one pass of the filter left at most {MOST_ALIASING:.0%} of the amplitude "
    "of any frequency that folded into the band"
)


def _butterworth(step: Keys) -> str:
    if step["low"] and step["high"]:
        kind = "band-pass filter from {low} to {high} Hz"
    else:
        kind = "high-pass filter at {low} Hz" if step["low"] else "low-pass filter at {high} Hz"
    text = step.fill(f"A Butterworth {kind} (IIR, design order {{order}})") + step.phrase("causal", _PHASE)
    return text + (_DECIMATION if step["decimate"] and step["high"] else "")


def step_sentence(entry: Mapping[str, Any] | str) -> str:
    """A step that has no phrases is told by its docstring and its options."""
    given = dict(entry) if isinstance(entry, Mapping) else {"step": entry}
    name, kind = str(given["step"]), STEPS.get(str(given["step"]))
    fields = kind.model_fields if kind else {}
    step = Keys({key: field.default for key, field in fields.items() if not field.is_required()} | given, "")
    if name in _FILTERS:
        text = _butterworth(step)
    elif name in STEP_PHRASES:
        phrases = {
            key: phrase for key, phrase in STEP_PHRASES[name].items() if key != "region" or not step.peek("areas")
        }
        text = "".join(step.phrases(phrases))
    else:
        about = (inspect.getdoc(kind) or "").partition("\n")[0] if kind else ""
        text = f"The step {said(name)}" + (f" ({about.removesuffix('.')})" if about else "")
    step.pass_over("step", *_IDLE.get(name, ()))
    return f"{text}. {sentence('Its further options were', step.rest())}".strip()


def preprocessing(run: RunFolder, preprocess: Keys) -> Iterator[str]:
    """The steps in their order, and whether they could run live."""
    preprocess.pass_over("name", "causal")  # each step says whether it was causal
    if not (steps := preprocess["steps"]):
        yield "The signal was not pre-processed."
        return
    yield "These steps were applied in this order."
    yield from (f"({place}) {step_sentence(step)}" for place, step in enumerate(steps, 1))
    names = {step["step"] if isinstance(step, Mapping) else step for step in steps}
    if "baseline" in names and (run.config["dataset"].get("onset") or {}).get("event"):
        yield "A baseline with both of its ends given counted from the trial's first event."
    if (design := run.record.design) and names & {*_FILTERS, "notch", "resample"}:
        if design.has_only_epochs:
            yield "The files held only epochs, so each epoch was filtered on its own."
        else:
            yield "Filters ran on each unbroken stretch of a recording, before the trials were cut."
    if run.record.steps_not_causal:
        yield f"The pipeline was not causal, as {said(run.record.steps_not_causal)} used later samples."
