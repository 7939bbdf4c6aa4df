"""Electrodes and classes that have a twin on the other side."""

import re
from collections.abc import Sequence

from eegbench.data.channels import standard_channel
from eegbench.data.recording import Layout


def mirrored_rows(layout: Layout) -> list[int] | None:
    """Each electrode's twin on the other side, as C4 is C3's; None unless all have theirs."""

    def twin(name: str) -> str:
        return re.sub(r"\d+", lambda number: str(int(number[0]) + (1 if int(number[0]) % 2 else -1)), name)

    names = layout.names
    standard = all(channel.kind == "eeg" and standard_channel(channel.name) for channel in layout.channels)
    return [names.index(twin(name)) for name in names] if standard and {*map(twin, names)} == {*names} else None


def mirrored_classes(classes: Sequence[str]) -> list[int] | None:
    """Each class's twin, by the words left and right in their names; None if one lacks its twin or none has one."""
    names = [name.casefold() for name in classes]
    twins = [re.sub("left|right", lambda side: "right" if side[0] == "left" else "left", name) for name in names]
    return [names.index(twin) for twin in twins] if set(twins) == set(names) and twins != names else None
