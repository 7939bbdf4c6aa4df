"""A spherical head: how a source at any place shows on the scalp."""

from collections.abc import Sequence

import mne
import numpy as np

from eegbench.data.channels import scalp_info
from eegbench.data.recording import Channel

CENTRE = np.array([0.0, 0.015, 0.045])  # metres, head frame; fits the standard 10-05 positions
RADIUS, SKULL = 0.095, 0.004  # m, S/m


def lead_field(
    channels: Sequence[Channel], places: np.ndarray, skull: float = SKULL, radius: float = RADIUS
) -> np.ndarray:
    """(channels, sources, 3) in µV per nA·m, for sources at `places` (sources, 3)."""
    sphere = mne.make_sphere_model(CENTRE, radius, sigmas=(0.33, 1.0, skull, 0.33), verbose="error")
    space = mne.setup_volume_source_space(pos={"rr": places, "nn": radial(places)}, verbose="error")
    forward = mne.make_forward_solution(scalp_info(channels), None, space, sphere, meg=False, verbose="error")
    return np.asarray(forward["sol"]["data"], dtype=float).reshape(len(channels), len(places), 3) * 1e-3


def radial(places: np.ndarray) -> np.ndarray:
    """The unit vectors from the head's centre through these places."""
    outward = places - CENTRE
    return outward / np.linalg.norm(outward, axis=-1, keepdims=True)


def on_cortex(directions: np.ndarray, depth: float = 0.75) -> np.ndarray:
    """Places on a shell inside the brain, at `depth` times the head's radius."""
    return CENTRE + depth * RADIUS * directions / np.linalg.norm(directions, axis=-1, keepdims=True)
