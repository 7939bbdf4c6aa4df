"""The control for blinks and eye movements."""

import re

from eegbench.audit.control import Artefact, Cap, Control

EYE_SIDE = ("Fp1", "Fp2", "AF7", "AF8", "F7", "F8", "F9", "F10")
NO_EYES = "there is no EOG channel and no electrode beside the eyes"
_FOREHEAD = re.compile(r"(Fp|AFp|AF|N)(\d+h?|z)|FT(9|10)")
_FRONT_ROW = re.compile(r"F[1-6z]")  # where a blink peaks on a cap that has nothing further forward


def _plan(cap: Cap) -> Control:
    # Once a step has cleaned the EEG, what the EOG still shows no longer reaches the model.
    eog = [] if cap.eyes_cleaned else cap.trials.take(cap.trials.rows_of_kind("eog")).names
    names = [channel.name for channel in cap.scalp]
    beside_eyes = [name for name in names if name in EYE_SIDE or "eog" in name.casefold()]
    forehead = [name for name in names if name in beside_eyes or _FOREHEAD.fullmatch(name)]
    stand_in = not eog and not forehead
    if not eog and not any(name.startswith(("Fp", "AF")) for name in forehead):
        forehead += [name for name in names if _FRONT_ROW.fullmatch(name)]
    return cap.control("eyes", beside_eyes or forehead, eog, NO_EYES, site=(*forehead, *eog), stand_in=stand_in)


EYES = Artefact(
    _plan,
    check="the eyes",
    signal="the signal beside the eyes",
    advice="Blinks, eye movements or the muscles of the forehead are the likely source. Clean the eyes with the step "
    "ica or eog_regression, filter out slow signals, or record with the gaze held on one point.",
)
