"""The check of the channels' order, on a simulated head and on real recordings."""

from dataclasses import replace

import numpy as np
import pytest

from eegbench.data.cap_order import cap_order
from eegbench.data.profiles import cap_notes
from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.building import as_epochs
from eegbench.data.simulators.imagery import SimImagery
from eegbench.data.simulators.scalp import CAP_60
from eegbench.preprocess.cleaning.channels import from_neighbours
from eegbench.preprocess.cutting import make_trials
from eegbench.preprocess.pipeline import Pipeline

SOURCE = SimImagery(name="sim", channels=CAP_60.split(), n_trials=8, n_runs=1)


@pytest.fixture(scope="module")
def recording():
    whole = next(SOURCE.recordings("1"))
    return whole.take(whole.layout.brain)


def judged(recording, signal):
    return cap_order([replace(recording, signal=signal)])


def shuffled(recording, seed=0):
    return replace(recording, signal=np.random.default_rng(seed).permutation(recording.signal))


def test_a_right_order_passes_whatever_the_reference_and_with_bad_electrodes(recording):
    x, rng = recording.signal, np.random.default_rng(0)
    faulty = x + rng.normal(0, 300, (60, 1)) * np.sin(2 * np.pi * 50 * np.arange(x.shape[1]) / 128)
    faulty[[3, 17, 30, 44]] = rng.standard_normal((4, x.shape[1])) * [[0], [1], [15], [300]]
    assert judged(recording, x - x[24]).fit == pytest.approx(judged(recording, x - x.mean(0)).fit, abs=0.02)
    assert all(judged(recording, signal).is_right for signal in (x, x - x[24], faulty))


def test_wrong_orders_are_named(recording):
    x = recording.signal
    assert cap_order([shuffled(recording)]).is_wrong
    assert judged(recording, x[np.argsort(recording.layout.names)]).is_wrong
    assert "given to the next channel" in judged(recording, np.roll(x, 1, 0)).note("a.edf")
    assert "given to the previous channel" in judged(recording, np.roll(x, -1, 0)).note("a.edf")


def test_signals_with_no_pattern_on_the_scalp_are_neither_right_nor_wrong(recording):
    noise = judged(recording, np.random.default_rng(0).standard_normal(recording.signal.shape))
    assert not noise.is_wrong and not noise.is_right
    laplacian = recording.signal - from_neighbours(recording.layout, range(60)) @ recording.signal
    assert not judged(recording, laplacian).is_wrong
    assert judged(recording, 0 * recording.signal) is None
    assert cap_order([shuffled(recording).take(range(7))]) is None


def test_epochs_and_short_files_are_judged_together(recording):
    wrong = shuffled(recording)
    epochs = as_epochs(wrong, wrong.signal[:, : 64 * 40].reshape(60, 40, 64).swapaxes(0, 1), ["left"] * 40, 0)
    files = [replace(epoch, origin=f"{number}.csv") for number, epoch in enumerate(epochs)]
    assert [len(cap_notes(recordings)) for recordings in (epochs, files, epochs[:4])] == [1, 1, 0]


def test_training_names_the_one_file_that_is_out_of_order(recording):
    files = [replace(recording, origin="a.edf"), replace(shuffled(recording), origin="b.edf", session="2")]
    (note,) = make_trials("1", files, SOURCE.task(), Pipeline()).info.placed_notes
    assert (note.kind, note.gravity, note.file, note.session) == ("cap_order", "grave", "b.edf", "2")


@pytest.mark.parametrize("pattern", ["MNE-eegbci-data/**/S002R04.edf", "ds003810/sub-03/eeg/*run-1_eeg.edf"])
def test_real_recordings(real_data, pattern):
    (recording,) = read_file(next(real_data.glob(pattern)))
    assert cap_order([recording]).is_right
    assert sum(cap_order([shuffled(recording, seed)]).is_wrong for seed in range(10)) >= 9
