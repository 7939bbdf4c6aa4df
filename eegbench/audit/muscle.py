"""The control for the muscles of the jaw and neck."""

from eegbench.audit.control import Artefact, Cap, Control
from eegbench.audit.topography import MUSCLE_EDGE, SLOW_EDGE

_RIM_HEIGHT = 0.062  # metres over the plane of ears and nasion: the ring of Fp1, T7 and O1, and all below it
_LOWEST_MUSCLE = 12.0  # Hz


def _plan(cap: Cap) -> Control:
    top = cap.model.band[1]
    if top < _LOWEST_MUSCLE:
        return Control("muscle", skipped=f"the signal holds nothing above {top:.3g} Hz")
    rim = [channel for channel in cap.scalp if channel.position and channel.position[2] < _RIM_HEIGHT]
    sees_beta = top >= MUSCLE_EDGE + 3
    # The temporal muscle reaches forward to F7 and F8. A decoder of the alpha band alone sees muscle only in that band,
    # where the back of the head has a rhythm of its own.
    not_muscle = ("Fp", "AF", "N") if sees_beta else ("Fp", "AF", "N", "O", "P")
    site = [channel.name for channel in rim if not channel.name.startswith(not_muscle)]
    return cap.control(
        "muscle",
        [channel.name for channel in rim],
        [],
        "there is no electrode at the rim of the cap",
        band=(min(30, top - 4), cap.model.sfreq / 2),
        site=tuple(site),
        lowest=MUSCLE_EDGE if sees_beta else SLOW_EDGE,
    )


MUSCLE = Artefact(
    _plan,
    check="muscle at the rim of the cap",
    signal="fast activity at the rim of the cap",
    advice="Muscle activity is the likely source. Clean it with the step ica, keep only the electrodes over the motor "
    "cortex with the step pick, or record with the jaw and neck relaxed.",
)
