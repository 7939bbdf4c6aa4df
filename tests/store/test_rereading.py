import numpy as np
import pytest

from eegbench.data.simulators.imagery import SimImagery
from eegbench.store.entries import Store
from eegbench.store.rereading import Rereader, rereader


@pytest.fixture
def source(monkeypatch):
    """It notes each subject that it reads in `reads`."""
    read = SimImagery.read
    monkeypatch.setattr(SimImagery, "reads", [], raising=False)
    monkeypatch.setattr(SimImagery, "read", lambda self, subject: (self.reads.append(subject), read(self, subject))[1])
    return SimImagery(
        name="sim", n_subjects=1, n_trials=4, classes={"left_hand": "left_hand", "right_hand": "right_hand"}
    )


@pytest.mark.parametrize(("room", "n_reads"), [(1e9, 1), (1e3, 2)])
def test_recordings_come_back_as_they_were_read(source, tmp_path, room, n_reads):
    reader, first = Rereader(source, tmp_path, room), []
    for recording in reader.first_time("1"):
        first.append(recording.signal.copy())
        recording.signal[:] = 0
    for signal, recording in zip(first, reader.again("1"), strict=True):
        np.testing.assert_array_equal(recording.signal, signal)
    assert len(source.reads) == n_reads


def test_a_reading_that_stopped_halfway_is_not_taken_for_the_whole(source, tmp_path):
    reader = Rereader(source, tmp_path, 1e9)
    next(reader.first_time("1"))
    assert len(list(reader.again("1"))) == len(list(source.recordings("1"))) > 1


def test_nothing_stays_on_the_disk(source, tmp_path):
    with rereader(source, Store(tmp_path), True) as reader:
        list(reader.first_time("1"))
        assert list(tmp_path.glob("partial/*/*"))
    assert not list(tmp_path.glob("partial/*"))
