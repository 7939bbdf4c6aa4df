"""What a GPU, a cluster or another Python would meet, as far as it can be staged on one CPU."""

import argparse
import os
import time
from contextlib import closing
from functools import cache, partial
from pathlib import Path

import pytest
import torch
from torch import nn

from eegbench.cli import main
from eegbench.models.native import chain, library, operations
from eegbench.runtime import jobs
from eegbench.runtime.compute import Compute
from eegbench.runtime.workers import Workers
from eegbench.store import fingerprints
from eegbench.store.entries import Store, file_hash


def note_times(folder):
    started = time.monotonic()
    time.sleep(0.3)
    (folder / "times").write_text(f"{started} {time.monotonic()}")


def test_jobs_that_do_not_fit_in_memory_together_take_turns(tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "total_memory", lambda: 10e9)
    large = [jobs.Job(tmp_path / "kind" / name, name, note_times, n_bytes=6e9) for name in "ab"]
    with closing(Workers(Compute(workers=2, device="cpu"))) as workers:
        jobs.run_jobs(large, workers, "")
    first, second = ([float(stamp) for stamp in (job.entry / "times").read_text().split()] for job in large)
    assert first[1] <= second[0]


def test_a_frozen_recurrent_layer_stays_in_the_mode_that_cudnn_needs(train, monkeypatch):
    modes, forward = set(), nn.LSTM.forward

    def watched(layer, x):
        if torch.is_grad_enabled() and not layer.weight_ih_l0.requires_grad:
            modes.add((layer.training, layer.dropout))
        return forward(layer, x)

    monkeypatch.setattr(nn.LSTM, "forward", watched)
    train("model=eegnet_lstm", "strategy=tl_ws", "training.freeze=[recurrent]", "training.max_epochs=1")
    assert modes == {(True, 0.0)}


@pytest.mark.slow
def test_a_dry_run_for_a_clusters_gpus_needs_none_here(train):
    assert (
        train.status("compute=slurm", "compute.cluster=local", "compute.gpus=1", "dry_run=true", "~compute.device") == 0
    )
    assert "would be trained" in train.printed.out


def test_hydras_help_text_passes_the_check_of_python_3_14(monkeypatch, capsys):
    add = argparse._ActionsContainer.add_argument

    def add_and_check(parser, *names, **options):
        action = add(parser, *names, **options)
        if isinstance(parser, argparse.ArgumentParser):
            parser._check_help(action)
        return action

    monkeypatch.setattr(
        argparse._ActionsContainer, "_check_help", lambda _, action: "%" in (action.help or ""), raising=False
    )
    monkeypatch.setattr(argparse._ActionsContainer, "add_argument", add_and_check)
    assert main(["train", "--cfg", "job"]) == 0 and "max_epochs" in capsys.readouterr().out


def test_an_unchanged_file_is_hashed_once_and_a_folder_never(tmp_path, monkeypatch):
    hashed, path, fingerprint = [], tmp_path / "data/large", partial(fingerprints.fingerprint, store=Store(tmp_path))
    monkeypatch.setattr(fingerprints, "file_hash", lambda path: hashed.append(path) or file_hash(path))
    monkeypatch.setattr(fingerprints, "_SECONDS_TO_SETTLE", -1)
    path.parent.mkdir()
    path.write_bytes(b"a" * 2_000_000)
    first, folder, times = fingerprint(path), fingerprint(path.parent), path.stat()
    assert fingerprint(path) == first and hashed == [path]
    time.sleep(0.05)
    path.write_bytes(b"b" * 2_000_000)
    assert fingerprint(path.parent) != folder
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert fingerprint(path) == file_hash(path) != first


def test_every_moabb_set_whose_events_are_moved_has_its_cue():
    from moabb.datasets.utils import dataset_list

    from eegbench.data.sources.moabb import CUE_AFTER_MARKER

    sets = [kind() for kind in dataset_list]
    assert {type(dataset).__name__ for dataset in sets if dataset.paradigm == "imagery" and dataset.interval[0]} == set(
        CUE_AFTER_MARKER
    )


@pytest.mark.parametrize(("code", "cue"), [("Yang2025", 10), ("BNCI2020_001", 10), ("BNCI2014_001", 12)])
def test_time_zero_of_a_moabb_set_is_its_cue(code, cue, tmp_path, monkeypatch):
    import mne
    import moabb.datasets

    from eegbench.data.sources.moabb import Moabb

    def one_marker(dataset, _):
        raw = mne.io.RawArray(torch.randn(1, 3000).numpy() * 1e-5, mne.create_info(["C3"], 100, "eeg"), verbose="error")
        return {"0": {"0": raw.set_annotations(mne.Annotations(10, 0, next(iter(dataset.event_id))))}}

    monkeypatch.setattr(getattr(moabb.datasets, code), "_get_single_subject_data", one_marker)
    source = Moabb(name="set", code=code, root=tmp_path)
    assert [event.onset for event in next(source.read("1")).events] == [cue]
    assert source.is_timed_by_cue() == (code != "BNCI2020_001")


@pytest.mark.slow
def test_the_kernels_compile_with_no_compiler_on_the_machine(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert library.library.__wrapped__().lanes() >= 4 and list(Path(tmp_path, "eegbench").glob("kernels-*"))


@pytest.mark.slow
def test_the_doctor_passes_and_notices_a_wrong_kernel(monkeypatch, capsys):
    assert main(["doctor"]) == 0 and "sinc_shallownet" in capsys.readouterr().out
    right = operations.filter_maps
    monkeypatch.setattr(operations, "filter_maps", lambda x, kernels, *rest: right(x, kernels.roll(1, 1), *rest))
    monkeypatch.setattr(chain, "_twiddles", cache(lambda size, right=chain._twiddles: right(size).conj()))
    assert main(["doctor"]) == 1
    said = capsys.readouterr().err
    assert "eegnet on cpu" in said and "envelope_net on cpu" in said


@pytest.mark.parametrize(("model", "is_told"), [("eegnet", True), ("band_committee", True), ("riemann_lr", False)])
def test_a_run_says_when_it_lacks_the_kernels_that_its_model_wants(train, monkeypatch, model, is_told):
    monkeypatch.setattr("eegbench.models.native.library.why_slow", lambda: f"no compiler for {model}")
    train(f"model={model}", "dataset.n_subjects=1", "stats=none")
    assert (f"slower: no compiler for {model}" in train.printed.err) == is_told
