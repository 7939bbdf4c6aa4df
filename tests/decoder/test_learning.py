"""`strategy.adapt=supervised`: each test label is learned after its trial, and never before."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from eegbench import load_decoder
from eegbench.cli import main
from eegbench.decoder import save_decoder
from eegbench.decoder.correction import Correction
from eegbench.decoder.learning import Learning
from eegbench.errors import UserError
from eegbench.stats import learning_curve
from tests.helpers import own_files, predictions, raw_with_classes, save, scores, summary

SUPERVISED = ["strategy.adapt=supervised", "preprocess=smr_causal", "split=given", "split.test_runs=[2]"]
DECODERS = [
    "model=band_committee strategy=loso",
    "model=examples/my_pipeline.yaml",
    "model=sinc_shallownet sampling=cropped sampling.window=1 preprocess=broadband_causal",
]
CLASSES = {"T1": "left", "T2": "right"}


def in_random_order(n, seed):
    return np.random.default_rng(seed).permutation(["T1", "T2"] * (n // 2)).tolist()


def held_out_raw():
    return raw_with_classes(2, in_random_order(16, 0))


def study(root, decoder):
    options = [*own_files(root)[:-1], *SUPERVISED, *decoder.split()]
    save(held_out_raw(), root / "s1/r2.fif")
    return list({option.partition("=")[0]: option for option in options}.values())


def first_subject(run):
    return predictions(run).query("subject == '1'")["p_left"].to_numpy()


def decoder_path(run):
    return run / pd.read_csv(run / "decoders/index.csv")["path"].iloc[0]


def with_other_label(raw, trials):
    for trial in trials:
        raw.annotations.description[trial] = {"T1": "T2", "T2": "T1"}[raw.annotations.description[trial]]
    return raw


@pytest.mark.slow
@pytest.mark.parametrize("decoder", DECODERS)
def test_no_prediction_depends_on_its_own_or_a_later_label(train, tmp_path, decoder):
    options = study(tmp_path / "data", decoder)
    run = train(*options)
    before, loaded = first_subject(run), load_decoder(decoder_path(run))
    save(with_other_label(held_out_raw(), range(6, 16)), tmp_path / "data/s1/r2.fif")
    after = first_subject(train(*options))
    np.testing.assert_array_equal(after[:7], before[:7])
    assert (after[7:] != before[7:]).all()

    intact = loaded.predict(held_out_raw())["p_left"].to_numpy()
    for trial in range(1, 16, 2):
        changed = loaded.predict(with_other_label(held_out_raw(), [trial]))["p_left"].to_numpy()
        np.testing.assert_array_equal(changed[: trial + 1], intact[: trial + 1])
        assert (changed[trial + 1 :] != intact[trial + 1 :]).all()


def streamed(decoder, raw, first, last, keep_going=None):
    """Feeds the signal in chunks, cues those trials, and gives each label after its output."""
    stream, values = keep_going or decoder.cued_stream(), []
    labels = iter(raw.annotations.description[first:last])
    for onset in raw.annotations.onset[first:last]:
        stream.cue(onset)
    for chunk in np.array_split(raw.get_data() * 1e6, 97, axis=1):
        for output in stream.push(chunk).values:
            values.append(output[0])
            stream.learn(CLASSES[next(labels)])
    return values, stream


@pytest.mark.parametrize("decoder", DECODERS)
def test_predict_streams_and_a_saved_decoder_give_what_the_run_gave(train, tmp_path, decoder):
    options, raw = study(tmp_path / "data", decoder), held_out_raw()
    run = train(*options)
    expected, loaded = first_subject(run), load_decoder(decoder_path(run))
    np.testing.assert_allclose(loaded.predict(raw)["p_left"], expected, atol=1e-4)
    np.testing.assert_allclose(streamed(loaded, raw, 0, 16)[0], expected, atol=1e-4)

    at_once = loaded.cued_stream()
    for onset, event in zip(raw.annotations.onset, raw.annotations.description, strict=True):
        at_once.cue(onset, CLASSES[event])
    np.testing.assert_allclose(at_once.push(raw.get_data() * 1e6).values[:, 0], expected, atol=1e-4)

    streamed(loaded, raw, 0, 9)[1].adapted().save(tmp_path / "adapted.safetensors")
    adapted = load_decoder(tmp_path / "adapted.safetensors")
    assert adapted.learning.n_labels == 9 and loaded.learning.n_labels == 0
    np.testing.assert_allclose(streamed(adapted, raw, 9, 16)[0], expected[9:], atol=1e-4)

    sliding = adapted.stream(stride=2.0)
    values = [sliding.push(chunk).values for chunk in np.array_split(raw.get_data() * 1e6, 7, axis=1)]
    np.testing.assert_allclose(np.vstack(values)[:, 0], adapted.predict(raw, stride=2.0)["p_left"], atol=1e-4)

    online = first_subject(train(*options, "strategy.adapt=online"))
    np.testing.assert_allclose(loaded.predict(raw, learn=False)["p_left"], online, atol=1e-4)
    assert not np.allclose(expected, online, atol=1e-4)


@pytest.mark.slow
def test_it_overturns_a_decoder_that_is_reversed_for_this_person_and_keeps_that(train, tmp_path, capsys):
    options, root = study(tmp_path / "data", "model=band_committee strategy=loso"), tmp_path / "data"
    save(with_other_label(raw_with_classes(3, in_random_order(60, 1)), range(60)), root / "s1/r2.fif")
    run = train(*options, "figures=true")
    table = pd.read_csv(run / "adaptation.csv").set_index("subject")
    assert table["without_labels"][1] < 0.1 and table["accuracy"][1] > 0.85
    assert table["accuracy"][1] == pytest.approx(scores(run)["value"][0])
    assert table["trials_to_70"][1] < 5 and np.isnan(table["trials_to_70"][2])  # twelve trials cannot show it
    assert "Passing 70%: subject 1" in (run / "report.html").read_text() and (run / "figures/adaptation.png").exists()

    next_day = with_other_label(raw_with_classes(4, in_random_order(20, 2)), range(20))
    next_day._data *= 30
    save(next_day, tmp_path / "next.fif")
    adapted, out = tmp_path / "new/adapted.safetensors", tmp_path / "rows.csv"
    assert (
        main(["predict", *map(str, [decoder_path(run), root / "s1/r2.fif", "--out", out, "--save-as", adapted])]) == 0
    )
    command = ["predict", *map(str, [adapted, tmp_path / "next.fif", "--out", out]), "--no-learning", "--new-session"]
    assert main(command) == 0
    assert pd.read_csv(out).eval("true == predicted").mean() >= 0.9
    assert main([*command, "--save-as", str(adapted)]) == 2 and "would replace" in capsys.readouterr().err


def drifting_noise(seed, events):
    """Nothing tells the class, but each electrode's gain wanders."""
    raw, rng = raw_with_classes(seed, events, gap=2.0), np.random.default_rng(seed)
    gains = np.exp(np.cumsum(rng.standard_normal(raw._data.shape), 1) * 0.02)
    raw._data[:] = 1e-5 * gains * rng.standard_normal(raw._data.shape)
    return raw


def sticky(rng):
    """Classes that repeat, but too little to count as blocks in one subject."""
    return np.where(np.cumsum(rng.random(60) < 0.33) % 2, "T1", "T2").tolist()


ORDERS = {
    "random": lambda rng: in_random_order(60, rng),
    "alternating": lambda rng: ["T1", "T2"] * 30,
    "sticky": sticky,
    "sorted": lambda rng: ["T1"] * 30 + ["T2"] * 30,
}


@pytest.mark.slow
@pytest.mark.parametrize("order", ORDERS)
def test_the_order_of_the_labels_proves_nothing_on_noise(train, tmp_path, order):
    options, rng = study(tmp_path / "data", "model=riemann_lr"), np.random.default_rng(0)
    for subject in range(1, 9):
        save(drifting_noise(subject, in_random_order(20, subject)), tmp_path / f"data/s{subject}/r1.fif")
        save(drifting_noise(100 + subject, ORDERS[order](rng)), tmp_path / f"data/s{subject}/r2.fif")
    run = train(*options)
    test, table = summary(run)["chance_test"], pd.read_csv(run / "adaptation.csv")
    assert not test["above"] and not test.get("far_below") and summary(run)["verdict"]["level"] == "unproven"
    if order == "sorted":
        assert test["value"] > 0.55  # the leak is there
        assert test["p"] is None and "scores by repeating the last label" in test["obstacles"][0]
        assert (pd.read_csv(run / "chance.csv")["p"] == 1).all()
        notes = load_decoder(decoder_path(run)).predict(tmp_path / "data/s1/r2.fif").attrs["notes"]
        assert any("the order of the labels" in note for note in notes)
    if order == "sticky":  # permuted labels alone would pass this score
        assert test["value"] > 0.5 + test["threshold"] - test["chance"] and table["order_gain"].mean() > 0.02
    assert table["trials_to_70"].isna().all()


def test_what_cannot_learn_says_so(train, tmp_path):
    assert "adapt=supervised is for classes" in train.refused("dataset=sim_pursuit", "strategy.adapt=supervised")
    options, raw = study(tmp_path / "data", "model=riemann_lr"), held_out_raw()
    assert "is lost" in train.refused(*options, "dataset.sorted_by_class=true")
    decoder = load_decoder(decoder_path(train(*options)))
    with pytest.raises(UserError, match="No trial waits"):
        decoder.cued_stream().learn("left")
    with pytest.raises(UserError, match="No trial waits"):
        streamed(decoder, raw, 0, 2)[1].learn("left")
    with pytest.raises(UserError, match="no class 'T1'"):
        decoder.cued_stream().cue(2, "T1")
    with pytest.raises(UserError, match="No label was learned"):
        decoder.predict(raw, stride=1.0, save_as=tmp_path / "none.safetensors")
    with pytest.raises(UserError, match="cannot be written"):
        decoder.save(tmp_path / "data")
    with pytest.raises(UserError, match="learns no labels"):
        replace(decoder, learning=None).cued_stream().cue(2, "left")
    save_decoder(replace(decoder, learning=Learning({"trials/labels": np.ones(3, int)})), tmp_path / "odd.safetensors")
    with pytest.raises(UserError, match="does not suit its model"):
        load_decoder(tmp_path / "odd.safetensors")


def test_flat_and_huge_trials_do_not_derail_it(train, tmp_path):
    decoder = load_decoder(decoder_path(train(*study(tmp_path / "data", "model=band_committee"))))
    raw = raw_with_classes(5, in_random_order(30, 3))
    raw._data[:, : 8 * 128] = 0
    raw._data[1, 14 * 128 : 15 * 128] *= 1000
    values = np.array(streamed(decoder, raw, 0, 30)[0])
    assert np.isfinite(values).all() and np.mean((values > 0.5)[8:] == (raw.annotations.description[8:] == "T1")) > 0.9


def test_the_correction_learns_four_classes_as_well_as_a_batch_fit_and_its_memory_is_bounded():
    rng = np.random.default_rng(0)
    labels = rng.integers(4, size=1000)
    features = rng.standard_normal((1000, 20)) + 1.5 * np.eye(4, 20)[labels]
    features = (features / np.linalg.norm(features, axis=1, keepdims=True)).astype(np.float16)
    useless, correction = rng.standard_normal((1000, 4)), Correction(4)
    for trial in range(450):
        correction.learn(features[trial], useless[trial], labels[trial])
    assert len(correction) == 350
    given = np.array(list(map(correction.predict, features[450:], useless[450:])))
    batch = LogisticRegression().fit(features[100:450], labels[100:450]).score(features[450:], labels[450:])
    assert np.mean(given.argmax(1) == labels[450:]) > batch - 0.03 > 0.55
    np.testing.assert_allclose(Correction(4, correction.trials).predict(features[450], useless[450]), given[0])


def trials_to_pass(hits):
    table = pd.DataFrame({"hit": hits, "hit_without_labels": hits, "weight": 1.0})
    table = table.assign(trial=table.index, n_seen=table.index)
    return learning_curve.trials_to_pass(table, learning_curve.curve(table), 0.5)


def test_a_person_passes_70_percent_where_the_hits_begin_and_seldom_by_luck():
    assert trials_to_pass([False] * 30 + [True] * 60) == 24  # then 14 of the next 20 are right
    assert trials_to_pass([True] * 20 + [True, False] * 50) is None
    rng = np.random.default_rng(0)
    assert sum(trials_to_pass(rng.random(50) < 0.5) is not None for _ in range(60)) <= 3


@pytest.mark.slow
def test_the_audit_sees_an_artefact_that_only_the_labels_taught(train, tmp_path):
    """The model is trained on noise. In the test run a muscle at T7 tells the class."""
    channels = ("Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "T7", "C3", "Cz", "C4", "T8", "P3", "Pz", "P4", "O1", "O2")
    options = study(tmp_path / "data", "model=band_committee preprocess=broadband")
    for subject in (1, 2):
        for number in (1, 2):
            raw = raw_with_classes(0, in_random_order(40 * number, 10 * subject + number), channels=channels)
            rng = np.random.default_rng([subject, number])
            raw._data[:] = 5e-6 * rng.standard_normal(raw._data.shape)
            for onset in raw.annotations.onset[raw.annotations.description == "T1"] if number == 2 else ():
                raw._data[channels.index("T7"), int(128 * onset) : int(128 * onset) + 256] *= 4
            save(raw, tmp_path / f"data/s{subject}/r{number}.fif")
    found = summary(train(*options, "audit=default"))
    assert not found["failures"] and found["chance_test"]["above"]
    assert found["verdict"]["level"] == "confounded" and "muscle" in found["verdict"]["causes"]
