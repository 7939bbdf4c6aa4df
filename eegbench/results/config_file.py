"""A run's config.yaml, and a search's best.yaml. They hold plain values: `${...}` in them is text."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from eegbench.errors import UserError, first_line
from eegbench.text import read_text

# By this line `eegbench train` also knows a copy that has another name.
FIRST_LINE = "# Written by eegbench, and read back as plain data.\n"


class _Dumper(yaml.SafeDumper):
    """Also quotes a name such as 1e3, which Hydra would read as a number."""


class Loader(yaml.SafeLoader):
    """Also takes 1e-3 for a number, as Hydra does, since people edit these files."""


_WITH_EXPONENT = re.compile(r"[-+]?[0-9][0-9_]*(\.[0-9_]*)?[eE][-+]?[0-9]+$")
for _kind in (_Dumper, Loader):
    _kind.add_implicit_resolver("tag:yaml.org,2002:float", _WITH_EXPONENT, list("-+0123456789"))


def yaml_text(content: Mapping[str, Any], **style: Any) -> str:
    """YAML that keeps the order of the keys, and in which text stays text for Hydra too."""
    return str(yaml.dump(dict(content), Dumper=_Dumper, sort_keys=False, allow_unicode=True, **style))


def write_config_file(config: Mapping[str, Any], path: Path) -> None:
    """Write a resolved config so that `eegbench train` reads the same values back."""
    path.write_text(FIRST_LINE + yaml_text(config), "utf-8")


def read_config_file(path: Path) -> dict[str, Any]:
    """The values that `write_config_file` was given."""
    try:
        return dict(yaml.safe_load(read_text(path)))
    except (yaml.YAMLError, TypeError, ValueError) as error:
        raise UserError(f"{path} is not as its run wrote it: {first_line(error)}. Copy it again.") from None
