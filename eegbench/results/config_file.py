"""A run's config.yaml."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml


def write_config_file(config: Mapping[str, Any], path: Path) -> None:
    """Write a resolved config so that `eegbench train` reads the same values back."""
    path.write_text(yaml.safe_dump(dict(config), sort_keys=False, allow_unicode=True), "utf-8")


def read_config_file(path: Path) -> dict[str, Any]:
    """The values that `write_config_file` was given."""
    return dict(yaml.safe_load(path.read_text("utf-8")))
