"""What the stages of a run gather for its folder."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from eegbench.stats.hypothesis import Row


@dataclass
class Results:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # by their path in the folder, without .csv
    tests: list[Row] = field(default_factory=list)
    summary: dict[str, Any] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
