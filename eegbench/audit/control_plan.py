"""The controls that try to read the labels, and which of them can run."""

from typing import Annotated

from pydantic import Field

from eegbench.audit.control import Cap, Control
from eegbench.audit.eyes import EYES
from eegbench.audit.implausible import CROSSTALK, LINE, MOTION, SOURCE
from eegbench.audit.muscle import MUSCLE
from eegbench.data.recording import Layout
from eegbench.data.tasks import Task
from eegbench.settings import Settings

_ON_THE_SCALP = {"eyes": EYES, "muscle": MUSCLE}
ARTEFACTS = {**_ON_THE_SCALP, "source": SOURCE, "line": LINE, "crosstalk": CROSSTALK, "motion": MOTION}
CONTROLS = (*ARTEFACTS, "precue", "order")
ELECTRODES = "electrodes"  # the reader that takes a control's channels as they are
OWN_ELECTRODES = "electrodes, own"  # the same, in transfer, trained on the tested subject alone
SEQUENCE = "sequence"  # the reader of `order` that also knows patterns, such as alternation, which drift cannot make
OTHER_CHANNELS = "the subjects' channels differ"
JOBS_FAILED = "its jobs failed"
NO_SENSE = "it makes no sense for "
_NOT_FROM_THE_SCALP = {"emg": "EMG", "spikes": "spike counts"}


class Audit(Settings):
    """The config group `audit`."""

    enabled: bool = True
    permutations: Annotated[int, Field(ge=99)] = 499  # fewer could raise no flag


def plan_controls(
    trials: Layout,
    model: Layout,
    task: Task,
    eyes_cleaned: bool,
    same_channels: bool,
    no_precue: str,
    cap: Cap | None = None,
) -> list[Control]:
    """`no_precue` says why there is no signal from before the cue, if there is none. `cap` tells more than the
    layouts do.
    """
    order = Control("order", skipped="continuous targets have no order of classes" if task.continuous else "")
    if not same_channels:
        return [*(Control(name, skipped=OTHER_CHANNELS) for name in CONTROLS[:-1]), order]
    precue = Control("precue", tuple(model.names), skipped=no_precue)
    kinds = {channel.kind for channel in model.channels}
    if kinds <= set(_NOT_FROM_THE_SCALP):
        signal = " and ".join(_NOT_FROM_THE_SCALP[kind] for kind in sorted(kinds))
        return [
            *(Control(name, skipped=NO_SENSE + signal, senseless_for=signal) for name in _ON_THE_SCALP),
            precue,
            order,
        ]
    cap = cap or Cap(trials, model, eyes_cleaned, no_cue=no_precue)
    return [*(artefact.plan(cap) for artefact in ARTEFACTS.values()), precue, order]
