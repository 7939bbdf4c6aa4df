"""Where electrodes lie on a flat map of the head."""

import numpy as np

from eegbench.data.recording import Layout

Places = dict[str, tuple[float, float]]


def flat_places(layout: Layout) -> Places:
    """Seen from above, with the angle from the vertex as the distance from the middle; 1 is the level of the ears."""
    places = {}
    for channel in layout.channels:
        if channel.position is not None:
            x, y, z = np.subtract(channel.position, (0.0, 0.015, 0.01))
            radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
            places[channel.name] = (radius * np.cos(angle), radius * np.sin(angle))
    return places if len(set(places.values())) == len(places) else {}
