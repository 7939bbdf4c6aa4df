"""The keys of a data set come from other people's configs and decoders too, so they write nothing and run no code."""

import inspect
import os
import re

import mne
import numpy as np
import pytest
from mne.io._read_raw import _get_supported

from eegbench.data.readers import mne_options
from eegbench.data.readers.any_file import read_file
from eegbench.data.readers.options import Reading
from eegbench.data.sources.moabb import Moabb
from eegbench.errors import UserError
from eegbench.settings import CONF
from tests.data import test_round_trips as files

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
WRITERS = [files.edf, files.bdf, files.gdf, files.brainvision, files.eeglab, files.fif, files.bids]


@pytest.mark.parametrize("write", WRITERS)
def test_preload_overwrites_no_file_and_still_works_as_a_switch(tmp_path, write):
    keys, thesis = write(files.planted(0), tmp_path), tmp_path / "thesis.txt"
    thesis.write_text("three years of work")
    with pytest.raises(UserError, match="preload must be true or false"):
        files.read(tmp_path, keys | {"reader_options": {"preload": str(thesis)}})
    assert thesis.read_text() == "three years of work"
    preloaded = files.read(tmp_path, keys | {"reader_options": {"preload": True}})
    np.testing.assert_array_equal(preloaded.signals, files.read(tmp_path, keys).signals)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preload": "auto"}, "preload must be true or false, not 'auto'"),
        ({"preload": ["a"]}, "preload must be true or false"),
        ({"prelaod": True}, r"prelaod is not an allowed option\. Did you mean preload\?"),
        ({"eog": [{"_target_": "os.getcwd"}]}, "eog must be a name, a number or a list of them"),
        ({"overrides": "a"}, "overrides must be a mapping"),
        ({"overrides": {"out": "a"}}, r"overrides\.out is not an allowed option"),
        ({"date_format": "dd/mm/yy"}, "does not suit.*date_format"),
    ],
)
def test_other_options_are_refused_by_name(tmp_path, monkeypatch, options, message):
    monkeypatch.setenv("MNE_CACHE_DIR", str(tmp_path))
    files.brainvision(files.planted(0), tmp_path)
    with pytest.raises(UserError, match=message):
        read_file(tmp_path / "a.vhdr", Reading(reader_options=options))


def test_options_that_steer_the_reading_reach_the_reader(tmp_path):
    files.brainvision(files.planted(0), tmp_path)
    options = {"eog": ["Cz"], "misc": "auto", "scale": 2, "overrides": {"marker_fname": False}, "verbose": None}
    (plain,), (steered,) = (read_file(tmp_path / "a.vhdr", Reading(reader_options=given)) for given in (None, options))
    assert steered.layout.rows_of_kind("eog") == [1] and plain.events and not steered.events
    np.testing.assert_allclose(steered.signal, 2 * plain.signal)


def test_every_argument_of_mnes_readers_has_been_judged(tmp_path):
    readers = [reader for by_name in _get_supported().values() for reader in by_name.values()]
    refused = set()
    for reader in (*readers, mne.read_epochs, mne.read_epochs_eeglab):
        for argument in list(inspect.signature(reader).parameters.values())[1:]:
            default = None if argument.default is argument.empty else argument.default
            try:
                mne_options.checked_options({argument.name: default}, tmp_path)
            except UserError:
                refused.add(argument.name)
    # eegbench gives the first two itself, and reads FieldTrip's .mat files as arrays.
    assert refused == {"events", "event_id", "info", "data_name"}


def test_moabb_unpickles_nothing_under_a_root(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    folder = tmp_path / "MNE-zhou2020-data/S01/session1"
    folder.mkdir(parents=True)
    np.savez(folder / "run1.npz", signal=np.array([Trap()], object))
    environment = dict(os.environ)
    with pytest.raises(UserError, match="could run code"):
        next(Moabb(name="m", code="Zhou2020", root=tmp_path).read("1"))
    assert not (tmp_path / "sprung").exists()
    assert os.environ.get("MNE_DATA") == environment.get("MNE_DATA")


def test_the_manual_lists_the_allowed_options():
    section = (CONF.parent / "docs/own-data.md").read_text().partition("### Reader options")[2].partition("\n## ")[0]
    listed = set(re.findall(r"`(\w+)`", section.partition("|")[2]))
    assert listed == {*mne_options._OPTIONS, *mne_options._OVERRIDES}
