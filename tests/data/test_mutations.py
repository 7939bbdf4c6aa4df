"""A mutated or cut-off file gives a result or one message, never a traceback."""

import numpy as np
import pytest
from scipy.io import savemat

from eegbench.errors import UserError
from tests.data import test_round_trips as files

pytestmark = pytest.mark.filterwarnings("ignore")
WORDS = [b"", b"-1", b"0", b"1e999", b"nan", b"99999999", b'"', b",", b"\n", b"\0", b"\xff\xfe", b";", b" ", b"-"]


def mutated(content, rng):
    # Headers decide the most, so half of the changes fall into the first kilobyte.
    at = int(rng.integers(min(len(content), 1500) if rng.random() < 0.5 else len(content)))
    word = WORDS[rng.integers(len(WORDS))]
    return [
        content[:at],
        content[:at] + word + content[at + len(word) :],
        content[:at] + word + content[at:],
        content[:at] + content[at + int(rng.integers(1, 200)) :],
        content[:at] + bytes([rng.integers(256)]) + content[at + 1 :],
    ][rng.integers(5)]


def matlab(planted, root):
    keys = files.arrays(planted, root)
    with np.load(root / "a.npz") as arrays:
        savemat(root / "a.mat", {"about": {"names": np.array(files.NAMES, object)}, **arrays})
    return keys | {"pattern": "a.mat"}


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (files.edf, "a.edf"),
        (files.bci2000, "a.dat"),
        (files.clocked_table, "a.csv"),
        (files.clocked_table, "a.tsv"),
        (files.counted_table, "a.csv"),
        (files.xdf, "a.xdf"),
        (files.brainvision, "a.vhdr"),
        (files.brainvision, "a.vmrk"),
        (files.arrays, "a.npz"),
        (files.eeglab, "a.set"),
        (matlab, "a.mat"),
    ],
)
def test_a_result_or_one_message(tmp_path, write, name, n_mutations=40):
    keys, rng = write(files.planted(2), tmp_path), np.random.default_rng(0)
    whole, refusals = (tmp_path / name).read_bytes(), []
    for _ in range(n_mutations):
        (tmp_path / name).write_bytes(mutated(whole, rng))
        try:
            assert np.isfinite(files.read(tmp_path, keys).signals).all()
        except UserError as error:
            refusals.append(str(error))
    assert refusals and not any("\n" in message for message in refusals)
