"""GDF files, of which MNE reads the wrong channels when it is to leave some out."""

from pathlib import Path
from typing import Any
from unittest.mock import patch

import mne
import numpy as np
from mne.io.edf import edf

_RANGES = ("physical_min", "physical_max", "digital_min", "digital_max")


def read_gdf(path: Path, **options: Any) -> mne.io.BaseRaw:
    """As MNE's reader. With `include` or `exclude`, that one gives the file's first channels under the chosen names."""
    read_header = edf._read_gdf_header

    def with_chosen_rows(*arguments: Any) -> dict[str, Any]:
        header = read_header(*arguments)
        rows = np.setdiff1d(np.arange(header["nchan"]), header["exclude"])
        ranges = {key: header[key][rows] for key in _RANGES if len(header[key]) > len(rows)}
        return {**header, **ranges, "sel": rows}

    with patch.object(edf, "_read_gdf_header", with_chosen_rows):
        return mne.io.read_raw_gdf(path, **options)
