"""The steps on one subject's whole recordings."""

from collections.abc import Callable, Sequence

from eegbench.data.recording import Recording
from eegbench.data.trials import Removed
from eegbench.preprocess.removed import measure
from eegbench.preprocess.step import SignalStep, SpatialStep, Step

Calibrator = Callable[[Step, str, Sequence[Recording]], SignalStep]


def _run_step(
    subject: str, recordings: list[Recording], given: Step, calibrate: Calibrator
) -> tuple[SignalStep, Removed | None]:
    step = calibrate(given, subject, recordings) if given.needs_calibration else given
    assert isinstance(step, SignalStep)
    layout, samples = recordings[0].layout, []
    for number, recording in enumerate(recordings):
        recordings[number] = step.apply(recording)
        if given.cleans:
            samples.append((recording.signal[:, ::7].copy(), recordings[number].signal[:, ::7]))
    if not given.cleans:
        return step, None
    matrix = step.map(layout).matrix if isinstance(step, SpatialStep) else None
    return step, measure(given.step, layout, samples, matrix)


def run_steps(
    subject: str, recordings: list[Recording], steps: Sequence[Step], calibrate: Calibrator
) -> tuple[list[SignalStep], list[Removed]]:
    """Changes the list in place. Gives the steps as they were calibrated, and what the cleaning ones removed."""
    done = [_run_step(subject, recordings, step, calibrate) for step in steps]
    return [step for step, _ in done], [removed for _, removed in done if removed]
