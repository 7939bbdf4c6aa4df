"""The controls that ask whether a brain could make what the decoder reads, wherever on the cap it lies."""

from eegbench.audit.control import Artefact, Cap, Control

FEWEST_ELECTRODES = 7  # with a place; fewer cannot tell a smooth field from a rough one
SHORTEST_FOR_LINES = 1.0  # seconds


def _plan_source(cap: Cap) -> Control:
    n_placed = sum(channel.position is not None for channel in cap.scalp)
    if not n_placed:
        return Control("source", skipped="the channels have no places on the scalp")
    if n_placed < FEWEST_ELECTRODES:
        return Control("source", skipped=f"{n_placed} electrodes are too few to tell a brain's field from another")
    return Control("source")


def _plan_line(cap: Cap) -> Control:
    if not cap.scalp:
        return Control("line", skipped="the model's inputs are not EEG")
    if cap.model.band[1] < 7:
        return Control("line", skipped=f"the signal holds nothing above {cap.model.band[1]:.3g} Hz")
    too_short = cap.seconds < SHORTEST_FOR_LINES
    return Control("line", skipped="the windows are too short to show a narrow line" if too_short else "")


def _plan_crosstalk(cap: Cap) -> Control:
    return Control("crosstalk", skipped=cap.no_cue if cap.scalp else "the model's inputs are not EEG")


def _plan_motion(cap: Cap) -> Control:
    if not cap.scalp:
        return Control("motion", skipped="the model's inputs are not EEG")
    none_there = "there is no motion, EMG or ECG channel beside the EEG"
    return Control("motion", skipped="" if cap.side_channels else none_there)


SOURCE = Artefact(
    _plan_source,
    check="patterns that no brain source could make",
    signal="a pattern that no brain source could make",
    advice="Look at the raw signal, and at sources.csv.",
)
LINE = Artefact(
    _plan_line,
    check="narrow lines in the spectrum",
    signal="a narrow line in the spectrum",
    advice="A rhythm of the brain is broader. A stimulator, a motor or the mains is the likely source, or else the "
    "brain's echo of a flicker or a vibration. Filter the line out with the step notch, or record without its cause.",
)
CROSSTALK = Artefact(
    _plan_crosstalk,
    check="a jump at the very moment of the event",
    signal="a signal that jumps at the very moment of the event",
    advice="No brain answers that fast. The trigger or the stimulus is likely to reach the electrodes by crosstalk. "
    "Check the cables and the ground, and use the same trigger level for all classes.",
)
MOTION = Artefact(
    _plan_motion,
    check="copies of the motion, EMG or ECG channels",
    signal="a copy of the motion, EMG or ECG channels in the EEG",
    advice="Movement of the cap or cables, or a muscle, is the likely source. Fix the cables, and steady the head.",
)
