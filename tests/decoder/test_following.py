import numpy as np
import pandas as pd
import pytest

from eegbench import load_decoder
from eegbench.errors import UserError
from tests.helpers import own_files, predictions, raw_with_classes, save, scores, summary

ONLINE = ["strategy.adapt=online", "preprocess=smr_causal", "split=given", "split.test_runs=[2]"]
DECODERS = [
    "model=riemann_lr",
    "model=band_committee strategy=tl_ws",
    "model=band_committee strategy=loso",
    "model=eegnet strategy=tl_ws",
    "model=sinc_shallownet sampling=cropped sampling.window=1",
]


def study(root):
    return [*own_files(root)[:-1], *ONLINE]


def first_subject(run):
    return predictions(run).query("subject == '1'")["p_left"].to_numpy()


def decoder_of(run):
    return load_decoder(run / pd.read_csv(run / "decoders/index.csv")["path"].iloc[0])


@pytest.mark.parametrize("decoder", DECODERS)
def test_a_prediction_rests_on_earlier_trials_and_on_no_later_one_or_label(train, tmp_path, decoder):
    options, tested = [*study(tmp_path / "data"), *decoder.split()], tmp_path / "data/s1/r2.fif"
    before = first_subject(train(*options))
    raw = raw_with_classes(2)
    raw.annotations.description[:] = raw.annotations.description[::-1].copy()
    sixth = slice(17 * 128, 19 * 128)
    raw._data[:2, sixth] *= 3
    save(raw, tested)
    after = first_subject(train(*options))
    np.testing.assert_array_equal(after[:5], before[:5])
    assert (after[7:] != before[7:]).all()


@pytest.mark.parametrize("decoder", DECODERS)
def test_streams_give_what_the_run_and_predict_give(train, tmp_path, decoder):
    run = train(*study(tmp_path / "data"), *decoder.split())
    loaded, raw = decoder_of(run), raw_with_classes(2)
    chunks = np.array_split(raw.get_data() * 1e6, 37, axis=1)
    table = loaded.predict(tmp_path / "data/s1/r2.fif")
    np.testing.assert_allclose(table["p_left"], first_subject(run), atol=1e-6)
    assert any("follows drift" in note for note in table.attrs["notes"])

    cued = loaded.cued_stream()
    for onset in raw.annotations.onset:
        cued.cue(onset)
    np.testing.assert_allclose(np.vstack([cued.push(c).values for c in chunks])[:, 0], first_subject(run), atol=1e-4)
    with pytest.raises(UserError, match="starts before the signal that the stream holds"):
        cued.cue(2)

    stream = loaded.stream(stride=0.5)
    streamed = np.vstack([stream.push(chunk).values for chunk in chunks])
    np.testing.assert_allclose(streamed[:, 0], loaded.predict(raw, stride=0.5)["p_left"], atol=1e-4)


@pytest.mark.parametrize("model", ["riemann_lr", "band_committee"])
def test_it_recovers_from_a_planted_change_of_gain(train, tmp_path, model):
    options = [*study(tmp_path / "data"), f"model={model}"]
    for subject in (1, 2):
        raw = raw_with_classes(subject + 50, ["T1", "T2"] * 30)
        raw._data[0] *= 6
        save(raw, tmp_path / f"data/s{subject}/r2.fif")
    fixed, following = train(*options, "strategy.adapt=none"), train(*options)
    assert scores(fixed)["value"].min() < 0.6 and scores(following)["value"].min() > 0.9
    assert "Online adaptation was on" in (following / "report.html").read_text()
    assert not any("Online adaptation" in caveat for caveat in summary(fixed)["caveats"])


def test_the_report_warns_of_a_rare_class(train, tmp_path):
    options = [*study(tmp_path / "data"), "model=riemann_lr"]
    assert "classes are unequal" not in " ".join(summary(train(*options))["caveats"])
    save(raw_with_classes(2, ["T1", "T1", "T2", "T1"] * 6), tmp_path / "data/s1/r2.fif")
    assert "classes are unequal" in " ".join(summary(train(*options))["caveats"])


def test_a_flat_or_huge_window_does_not_derail_it(train, tmp_path):
    run = train(*study(tmp_path / "data"), "model=band_committee")
    raw = raw_with_classes(5, ["T1", "T2"] * 10)
    signal, cued = raw.get_data() * 1e6, decoder_of(run).cued_stream()
    signal[:, : 5 * 128] = 0
    signal[1, 8 * 128 : 9 * 128] *= 1000
    for onset in raw.annotations.onset:
        cued.cue(onset)
    values = cued.push(signal).values
    assert np.isfinite(values).all() and values[6:].argmax(1).tolist() == [0, 1] * 7


def test_what_cannot_follow_says_so(train, tmp_path):
    assert "is for classes" in train.refused("dataset=sim_pursuit", "strategy.adapt=online")
    run = train(*study(tmp_path / "data"), "model=eegnet")
    with pytest.raises(UserError, match="follows drift, which a fixed ONNX graph cannot"):
        decoder_of(run).export_onnx(tmp_path / "graph.onnx")


@pytest.mark.parametrize("decoder", ["experiment=recommended", "experiment=recommended_network"])
@pytest.mark.slow
def test_a_following_decoder_is_audited_and_explained(train, decoder):
    run = train(decoder, "strategy=tl_ws", "strategy.adapt=online", "audit=default", "explain=default")
    assert not summary(run)["failures"] and (run / "audit.csv").exists() and any((run / "explain").iterdir())
