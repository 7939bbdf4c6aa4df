"""A recording that lies in a scratch file gives the same trials as one in memory, and does not fill the memory."""

import errno
import mmap
import os

import edfio
import mne
import numpy as np
import psutil
import pytest

from eegbench.data import large_signals
from eegbench.data.large_signals import OnDisk, new_signal
from eegbench.data.readers import mne_files
from eegbench.data.readers.any_file import read_file
from eegbench.data.sources.files import Files
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline, parse_steps
from eegbench.preprocess.step import by_rows
from eegbench.store import rereading
from eegbench.store.rereading import Rereader


def put_all_on_disk(monkeypatch):
    for name in ("MOST_IN_MEMORY", "SMALLEST_ON_DISK"):
        monkeypatch.setattr(large_signals, name, 1)
    monkeypatch.setattr(large_signals, "VALUES_A_PIECE", 1000)
    monkeypatch.setattr(rereading, "SMALLEST_ON_DISK", 1)
    monkeypatch.setattr(mne_files, "_VALUES_AT_ONCE", 2000)


@pytest.fixture
def source(tmp_path):
    rng, rates = np.random.default_rng(0), {"C3": 500, "ECG": 100, "Cz": 500, "C4": 500, "Pz": 250}
    signals = [
        edfio.EdfSignal(rng.normal(0, 20, 30 * rate), rate, label=name, physical_dimension="uV")
        for name, rate in rates.items()
    ]
    events = [edfio.EdfAnnotation(1 + 3.1 * number, None, "ab"[number % 2]) for number in range(8)]
    edfio.Edf(signals, annotations=events).write(tmp_path / "one.edf")
    return Files(name="files", root=tmp_path, pattern="one.edf", classes={"a": "a", "b": "b"})


def test_slower_channels_are_read_as_from_the_whole_file(source, tmp_path, monkeypatch):
    put_all_on_disk(monkeypatch)
    (recording,) = read_file(tmp_path / "one.edf")
    whole = mne.io.read_raw_edf(tmp_path / "one.edf", preload=True, verbose="error").get_data()
    assert isinstance(recording.signal, OnDisk)
    np.testing.assert_allclose(recording.signal, 1e6 * whole, atol=1e-4)


def test_the_trials_are_the_same_also_when_read_again(source, tmp_path, monkeypatch):
    steps = ["notch", "reference", {"step": "bandpass", "low": 8, "high": 32, "decimate": True}]
    pipeline, (subject,) = Pipeline.of(parse_steps(steps)), source.subject_ids()
    in_memory = make_trials(subject, source.recordings(subject), source.task(), pipeline)
    put_all_on_disk(monkeypatch)
    reader = Rereader(source, tmp_path, 1e9)
    for recordings in (reader.first_time, reader.again):
        (recording,) = recordings(subject)
        trials = make_trials(subject, [recording], source.task(), pipeline)
        assert isinstance(recording.signal, OnDisk) and trials.info.signal_hashes == in_memory.info.signal_hashes
        np.testing.assert_allclose(trials.signals, in_memory.signals, atol=1e-4)
        (tmp_path / "one.edf").unlink(missing_ok=True)


def test_signals_go_to_the_disk_once_those_in_use_fill_the_room(monkeypatch):
    monkeypatch.setattr(large_signals, "MOST_IN_MEMORY", 30e6)
    monkeypatch.setattr(large_signals, "_in_memory", type(large_signals._in_memory)())
    signals = [new_signal((3, 1_000_000)) for _ in range(3)]
    assert [isinstance(signal, OnDisk) for signal in signals] == [False, False, True]
    del signals
    assert not isinstance(new_signal((3, 1_000_000)), OnDisk)


def test_with_a_full_disk_it_stays_in_memory(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    put_all_on_disk(monkeypatch)
    monkeypatch.setattr(os, "posix_fallocate", refuse, raising=False)
    assert type(new_signal((3, 100))) is np.ndarray


@pytest.mark.skipif(not psutil.LINUX or not hasattr(mmap, "MADV_DONTNEED"), reason="others may keep the pages")
def test_a_pass_over_the_rows_holds_little_and_loses_nothing(monkeypatch):
    put_all_on_disk(monkeypatch)
    process, signal, held = psutil.Process(), new_signal((32, 1_000_000)), []
    before = process.memory_info().shared
    for row in range(len(signal)):
        signal[row] = row

    def first_samples(rows):
        held.append(process.memory_info().shared - before)
        return rows[:, ::100_000]

    assert (by_rows(signal, first_samples) == np.arange(32)[:, None]).all()
    assert max(held) < signal.nbytes / 4
