"""A damaged .mat or .set file gives one message. SciPy's reader alone would crash, or fill the memory."""

import struct
import subprocess
import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from eegbench.cli import main
from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.matlab import check_matlab
from eegbench.errors import UserError
from tests.data import test_round_trips as files
from tests.data.formats import write_eeglab
from tests.helpers import own_files

pytestmark = pytest.mark.filterwarnings("ignore")
HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\x01IM"
CELL, STRUCT, CHAR, DOUBLE = 1, 2, 4, 6


def element(code, content):
    return struct.pack("<II", code, len(content)) + content + bytes(-len(content) % 8)


def array(kind, shape, *parts):
    head = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack(f"<{len(shape)}i", *shape))
    return element(14, head + element(1, b"x") + b"".join(parts))


def nested(depth):
    inner = array(DOUBLE, (1, 1), element(9, bytes(8)))
    for _ in range(depth):
        inner = array(CELL, (1, 1), inner)
    return inner


def compressed(variable):
    packed = zlib.compress(variable)
    return struct.pack("<II", 15, len(packed)) + packed


DAMAGED = {
    "an unknown type": array(DOUBLE, (1, 1), element(0x7F09, bytes(8))),
    "an array as a type": array(DOUBLE, (1, 1), element(14, bytes(8))),
    "a text of an unknown type": array(CHAR, (1, 1), element(0, b"a")),
    "a text without a shape": array(CHAR, (), element(16, b"a")),
    "a huge cell": array(CELL, (2**30, 2**10), nested(0)),
    "a huge blank text": array(CELL, (1, 1), array(CHAR, (2**30, 2**10), element(16, b""))),
    "a huge empty struct": array(STRUCT, (2**30, 2**10), element(5, struct.pack("<i", 8)), element(1, b"")),
    "fields without names": array(STRUCT, (1, 1), element(5, bytes(4)), element(1, b"a")),
    "values beyond the end": array(DOUBLE, (1, 1), struct.pack("<II", 9, 2**32 - 8)),
    "too deep": nested(300),
}


@pytest.mark.parametrize("fault", DAMAGED)
@pytest.mark.parametrize("pack", [bytes, compressed])
@pytest.mark.parametrize("name", ["a.mat", "a.set"])
def test_a_damaged_structure_is_refused(tmp_path, name, pack, fault):
    (tmp_path / name).write_bytes(HEADER + pack(nested(2)) + pack(DAMAGED[fault]))
    with pytest.raises(UserError, match=rf"{name} is damaged"):
        read_file(tmp_path / name)


@pytest.mark.parametrize("field", ["nbchan", "pnts", "trials"])
def test_a_header_that_promises_more_than_its_signal_is_refused(tmp_path, field):
    files.eeglab(files.planted(0), tmp_path)
    content = {name: value for name, value in scipy.io.loadmat(tmp_path / "a.set").items() if name[0] != "_"}
    scipy.io.savemat(tmp_path / "a.set", content | {field: 1e5}, appendmat=False)
    with pytest.raises(UserError, match=r"a\.set is damaged.* 100000 "):
        read_file(tmp_path / "a.set")


@pytest.mark.parametrize("compression", [False, True])
def test_large_arrays_are_passed_over(tmp_path, compression):
    noise = np.random.default_rng(0).normal(size=(3, 100_001))
    parts = {"noise": noise, "zeros": np.zeros(700_001), "complex": noise * 1j, "last": "text"}
    scipy.io.savemat(tmp_path / "a.mat", {"parts": parts, "noise": noise}, do_compression=compression)
    variables = Variables(tmp_path / "a.mat")
    assert variables["parts.last"] == "text" and np.array_equal(variables["noise"], noise)


def test_every_file_that_scipy_reads_is_admitted():
    examples = sorted(Path(scipy.io.matlab.__file__).parent.glob("tests/data/*.mat"))
    if not examples:
        pytest.skip("this SciPy comes without its test files")
    n_admitted = 0
    for path in examples:
        try:
            with warnings.catch_warnings(action="ignore"):
                scipy.io.loadmat(path)
        except Exception:
            continue
        check_matlab(path)
        n_admitted += 1
    assert n_admitted > 90


def damage(path):
    """Changes the type of the first values of float32, which crashes SciPy."""
    content = bytearray(path.read_bytes())
    content[content.index(b"data\x07\0\0\0") + 5] = 0x7F
    path.write_bytes(content)


def test_inspect_train_and_predict_give_one_line(train, tmp_path, capsys):
    root, broken = tmp_path / "data", tmp_path / "broken.set"
    overrides = [*own_files(root, "set"), "model=riemann_lr"]
    run = train(*overrides)
    write_eeglab(broken, np.ones((3, 500)), files.NAMES, 128, [])
    damage(broken)
    for command in (["inspect"], ["predict", str(run), "--subject", "1", "--out", str(tmp_path / "p.csv")]):
        capsys.readouterr()
        assert main([*command, str(broken)]) == 2
        (message,) = capsys.readouterr().err.splitlines()
        assert "broken.set is damaged" in message
    broken.replace(root / "s2/r1.set")
    assert "r1.set is damaged" in train.refused(*overrides)


@pytest.mark.slow
def test_a_worker_gives_one_line(tmp_path):
    overrides = own_files(tmp_path / "data", "set")
    write_eeglab(tmp_path / "data/s2/r1.set", np.ones((3, 500)), files.NAMES, 128, [])
    damage(tmp_path / "data/s2/r1.set")
    overrides += ["model=riemann_lr", "compute.workers=2", "tracking.enabled=false", f"home={tmp_path / 'home'}"]
    command = [sys.executable, "-m", "eegbench", "train", *overrides, f"out={tmp_path / 'run'}"]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    assert finished.returncode == 2 and "Traceback" not in finished.stderr
    assert "r1.set is damaged" in finished.stderr.splitlines()[-1]
