import mlflow
import numpy as np
import onnxruntime
import pandas as pd
import pytest
import torch

from eegbench import load_decoder
from eegbench.cli import main
from eegbench.decoder import file
from eegbench.errors import UserError
from eegbench.tracking.client import tracking_uri
from tests.helpers import own_files, predictions, raw_with_classes, save, summary

PURSUIT = [
    "dataset=sim_pursuit",
    "dataset.n_subjects=1",
    "dataset.n_train=3",
    "dataset.n_test=1",
    "dataset.duration=10",
]
CAUSAL = "preprocess.steps=[{step:bandpass,low:1,high:30,causal:true},{step:notch,frequency:40,causal:true},"
CAUSAL += "reference,hear,moving_standardise,scale]"


def decoder_of(run, row=0):
    return run / pd.read_csv(run / "decoders/index.csv")["path"].iloc[row]


def predicted(decoder, recording, tmp_path, *more):
    assert main(["predict", str(decoder), str(recording), "--out", str(tmp_path / "out.csv"), *more]) == 0
    return pd.read_csv(tmp_path / "out.csv")


@pytest.mark.parametrize(
    "options", ["model=eegnet", "model=riemann_lr preprocess=smr_aligned", "sampling=cropped sampling.window=1"]
)
def test_predict_repeats_the_runs_predictions(train, tmp_path, options):
    run = train(*own_files(tmp_path / "data", "edf"), *options.split())
    expected = predictions(run).query("subject == '1' and fold == 0")
    table = predicted(decoder_of(run), tmp_path / "data/s1/r1.edf", tmp_path)
    assert (
        table["predicted"].tolist() == expected["predicted"].tolist()
        and table["true"].tolist() == expected["true"].tolist()
    )
    np.testing.assert_allclose(table["p_left"], expected["p_left"], rtol=1e-12)


def test_predict_on_physionet(train, tmp_path, real_data):
    run = train("dataset=physionet_mi", f"dataset.root={real_data}", "dataset.subjects=[2]", "experiment=recommended")
    table = predicted(decoder_of(run, 1), real_data / "MNE-eegbci-data/files/eegmmidb/1.0.0/S002/S002R08.edf", tmp_path)
    np.testing.assert_allclose(table["p_left"], predictions(run).query("run == '8'")["p_left"], rtol=1e-12)


def test_other_names_order_rate_and_no_events(train, tmp_path, capsys):
    run = train(
        *own_files(tmp_path / "data"),
        "model=riemann_lr",
        "strategy.final=true",
        "preprocess.steps=[{step:pick,drop:[Pz]},scale]",
    )
    index = pd.read_csv(run / "decoders/index.csv")
    assert index["fold"].tolist() == ["0", "1", "0", "1", "all", "all"] and summary(run)["fits"]["trained"] == 6
    raw = raw_with_classes(7).resample(200).reorder_channels(["C4", "Cz", "C3"]).rename_channels({"C3": "EEG c3-REF"})
    save(raw, tmp_path / "new.fif")
    table = predicted(decoder_of(run, -1), tmp_path / "new.fif", tmp_path)
    assert table["predicted"].tolist() == ["left", "right"] * 6
    windows = load_decoder(decoder_of(run, -1)).predict(raw.set_annotations(None))
    assert len(windows) == (41 - 2) * 2 + 1 and "true" not in windows
    with pytest.raises(UserError, match="lacks the channel C4, which the decoder needs"):
        load_decoder(decoder_of(run)).predict(raw.drop_channels("C4"))


@pytest.mark.parametrize(
    "study",
    [["model=eegnet"], ["model=band_covariance"], [*PURSUIT, "model=ms_sinc_shallownet"], [*PURSUIT, "model=pls_ukf"]],
)
def test_streamed_outputs_equal_offline_ones_for_any_chunking(train, study):
    decoder, rng = load_decoder(decoder_of(train(*study, CAUSAL))), np.random.default_rng(0)
    signal = (10 * rng.standard_normal((len(decoder.channels), 900)) + 40).astype(np.float32)
    offline = decoder.predict(signal, stride=0.05)
    expected = (
        offline.filter(like="p_").to_numpy()
        if "target" not in offline
        else offline["predicted"].to_numpy().reshape(4, -1).T
    )
    for edges in ([], range(1, 900), np.sort(rng.integers(0, 900, 30))):
        stream = decoder.stream(decoder.channels[::-1], stride=0.05)
        outputs = [stream.push(chunk) for chunk in np.split(signal[::-1], list(edges), axis=1)]
        np.testing.assert_allclose(
            np.vstack([o.values for o in outputs]), expected, atol=1e-5 * max(1, np.abs(expected).max())
        )
        np.testing.assert_allclose(np.concatenate([o.times for o in outputs]), offline["time"].unique())


def test_a_decoder_that_needs_the_future_refuses_to_stream(train):
    with pytest.raises(UserError, match="its step bandpass needs future samples"):
        load_decoder(decoder_of(train())).stream()
    assert load_decoder(decoder_of(train("preprocess=smr_causal"))).stream().push(np.zeros((22, 10))).values.shape == (
        0,
        2,
    )


@pytest.mark.parametrize("study", [["model=sinc_shallownet"], ["model=deep_convnet"], [*PURSUIT, "model=eegnet_lstm"]])
@pytest.mark.slow
def test_onnx_runtime_agrees(train, tmp_path, study):
    path = decoder_of(train(*study, "preprocess=scaled"))
    assert main(["export", str(path), "--onnx", str(tmp_path / "m.onnx")]) == 0
    decoder, session = load_decoder(path), onnxruntime.InferenceSession(tmp_path / "m.onnx")
    windows = 10 * torch.randn(3, len(decoder.channels), decoder.info.shape.n_times).numpy()
    expected = [decoder.stream().push(window).values[0] for window in windows]
    np.testing.assert_allclose(session.run(None, {"windows": windows})[0], expected, atol=1e-4)
    assert session.get_modelmeta().custom_metadata_map["channels"].split(",") == decoder.channels


def test_damaged_and_newer_files(train, tmp_path, monkeypatch):
    path = decoder_of(train())
    content = path.read_bytes()
    for damaged in (b"", content[:-9], content[:-4] + b"oops", content.replace(b"left_hand", b"left_foot")):
        (tmp_path / "d").write_bytes(damaged)
        with pytest.raises(UserError, match="is damaged"):
            load_decoder(tmp_path / "d")
    monkeypatch.setattr(file, "FORMAT_VERSION", 0)
    with pytest.raises(UserError, match="newer format version 3"):
        load_decoder(path)


@pytest.mark.slow
def test_mlflow_loads_a_logged_decoder(train):
    run = train("tracking.enabled=true", "tracking.models=true", "model=eegnet")
    client = mlflow.MlflowClient(tracking_uri(train.folder / "home"))
    (parent,) = client.search_runs(["1"], "tags.simulated = 'true'")
    model, signal = (
        mlflow.pyfunc.load_model(f"{parent.info.artifact_uri}/subject-1"),
        np.random.default_rng(0).standard_normal((22, 600)),
    )
    pd.testing.assert_frame_equal(model.predict(signal), load_decoder(decoder_of(run)).predict(signal))
