"""Which class means that the person does nothing. Configs are checked with this before any library loads."""

import re
from collections.abc import Sequence

_IDLE_NAME = re.compile(r"(?i)rest(ing)?|idle|relax|none|baseline|no[ _-]?movement")


def idle_by_name(classes: Sequence[str]) -> int | None:
    """The number of the first class whose name means rest, if there is one."""
    return next((label for label, name in enumerate(classes) if _IDLE_NAME.fullmatch(name)), None)
