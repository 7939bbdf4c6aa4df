"""Groups of subjects whose decoders use the same bands (Borra et al. 2023)."""

import numpy as np
import pandas as pd

LEAST_SUBJECTS = 4
ALIKE = 0.9  # profiles that correlate this well are one group, however HDBSCAN would split them


def subject_groups(band_relevance: pd.DataFrame) -> tuple[pd.DataFrame | None, str]:
    """HDBSCAN with correlation distance; group 0 holds those who fit none. Gives a note where there are no groups."""
    wide = band_relevance.pivot_table("relevance", "subject", ["target", "band"], sort=False).dropna(axis=1)
    wide = wide[wide.std(axis=1) > 0]  # a flat profile has no correlation
    if len(wide) < LEAST_SUBJECTS or wide.shape[1] < 3:
        return None, f"Groups need {LEAST_SUBJECTS} subjects whose decoders beat chance, and three bands."
    similarity = np.corrcoef(wide.to_numpy())
    if similarity.min() < ALIKE:
        from hdbscan import HDBSCAN

        distance = np.maximum(1 - similarity, 0) * (1 - np.eye(len(wide)))
        finder = HDBSCAN(max(2, len(wide) // 5), 1, cluster_selection_epsilon=1 - ALIKE, metric="precomputed")
        labels = finder.fit_predict(distance)
        if labels.max() > 0:
            centres = np.corrcoef(wide[labels >= 0].groupby(labels[labels >= 0]).mean())
            if centres.min() < ALIKE:
                return pd.DataFrame({"subject": wide.index, "group": labels + 1}), ""
    return None, "The subjects do not fall into groups by the bands that their decoders use."
