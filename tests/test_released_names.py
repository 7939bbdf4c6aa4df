import importlib
from pathlib import Path

from eegbench.moved import MOVED


def test_every_released_module_and_name_can_be_imported():
    lines = [line.split() for line in (Path(__file__).parent / "formats/names-earlier.txt").read_text().splitlines()]
    lost = [
        f"{path}.{name}"
        for path, *names in lines
        for own in [importlib.import_module(path)]
        for name in names
        if not hasattr(own, name)
    ]
    assert lost == []


def test_an_old_path_gives_the_very_same_module():
    assert all(importlib.import_module(old) is importlib.import_module(new) for old, new in MOVED.items())
