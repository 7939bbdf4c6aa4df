"""A session gives what `predict` gives, and its files open."""

import mne
import numpy as np
import pytest
from scipy import signal as scipy_signal

import eegbench
from eegbench.decoder.rate_matching import RateMatcher, at_rate
from eegbench.errors import UserError
from eegbench.online.arrivals import Marker
from eegbench.online.closing import close_session
from tests.helpers import scores
from tests.online.bench import CAP, SFREQ, START, Bench, assert_same, cues_of, microvolts, person, probabilities
from tests.study.test_regression import study as continuous_study

RAW = person(7, 8)
LEARNER = "strategy.adapt=supervised"


@pytest.mark.parametrize(
    ("overrides", "cued", "stride", "learns"),
    [
        ((), False, None, False),
        ((), True, None, False),
        ((LEARNER,), True, None, False),
        ((LEARNER,), True, None, True),
        ((LEARNER,), True, 0.25, True),
    ],
)
def test_the_outputs_are_those_of_predict(trained, tmp_path, overrides, cued, stride, learns):
    order = np.random.default_rng(0).permutation(8)
    bench = Bench(trained(*overrides), tmp_path / "s", cued, stride, learns)
    bench.connect([f"EEG {CAP[row]}-Ref" for row in order], unit="volts")
    live = bench.send(RAW.get_data()[order], cues_of(RAW)).end()
    learn = learns if overrides else None
    assert_same(live, bench.decoder.predict(RAW, stride if cued else 0.5, learn=learn))
    assert_same(live, bench.again())
    stamps, values = map(np.array, zip(*bench.sent, strict=True))
    last_samples = live["time"] if "time" in live else live["onset"] + 1.5 - 1 / SFREQ
    np.testing.assert_allclose(stamps, START + last_samples, atol=1e-6)
    np.testing.assert_allclose(values, probabilities(live))
    if cued:
        assert_same(bench.table("trials"), bench.decoder.predict(RAW, learn=learn))
        assert [label for _, label in bench.decided] == bench.table("trials")["true"].tolist()


@pytest.mark.parametrize("cued", [False, True])
def test_the_decisions_follow_the_rule_that_the_replay_chose(trained, tmp_path, cued):
    bench = Bench(trained("live=replay", "live.false_activations=20"), tmp_path / "s", cued).connect()
    bench.send(microvolts(RAW), cues_of(RAW)).end()
    stream = bench.decoder.deciding_stream(cued=cued)
    for onset in RAW.annotations.onset if cued else ():
        stream.cue(onset)
    expected = stream.push(microvolts(RAW))
    assert expected and stream.rule == bench.decoder.info.rule and stream.rule.early
    assert bench.decided == [(pytest.approx(START + time, abs=1e-6), label) for time, label, *_ in expected]


def test_a_label_reaches_only_the_windows_after_its_trial(trained):
    decoder, swapped = eegbench.load_decoder(trained(LEARNER)), RAW.copy()
    swapped.annotations.description[4] = {"T1": "T2", "T2": "T1"}[RAW.annotations.description[4]]
    one, other = (decoder.predict(raw, 0.25, learn=True) for raw in (RAW, swapped))
    differs = np.abs(one["p_left"] - other["p_left"]) > 1e-9
    assert one["time"][differs].min() == pytest.approx(RAW.annotations.onset[4] + 1.75 - 1 / SFREQ)


def test_the_adapted_decoder_is_the_one_that_predict_saves(trained, tmp_path, capsys):
    bench = Bench(trained(LEARNER), tmp_path / "s", cued=True, learns=True).connect()
    bench.send(microvolts(RAW), [*cues_of(RAW), (1.0, "<b>=1+1,\n\x1b[2J")]).end()
    assert close_session(bench.session, "<i>amp</i>") is None
    bench.decoder.predict(RAW, save_as=tmp_path / "adapted.safetensors")
    live, offline = (
        eegbench.load_decoder(path).predict(person(8, 4))
        for path in (tmp_path / "s/decoder.safetensors", tmp_path / "adapted.safetensors")
    )
    assert_same(live, offline)
    page, printed = (tmp_path / "s/report.html").read_text(), capsys.readouterr().out
    assert "8 of 8 decisions matched the cue" in page and "8 of 8 decisions" in printed and "--learn" in page
    assert "<i>amp" not in page and "<b>=1" not in page and "\x1b" not in printed + "".join(bench.said)


@pytest.mark.slow
def test_a_session_starts_from_a_borrowed_decoder(trained, tmp_path):
    borrowing = ("model=band_committee", "strategy=pretrained", "strategy.pretrain_on=[sim_imagery]", LEARNER)
    bench = Bench(trained(*borrowing), tmp_path / "s", cued=True, learns=True).connect()
    assert_same(bench.send(microvolts(RAW), cues_of(RAW)).end(), bench.decoder.predict(RAW))
    assert bench.session.decoding.as_it_stands().learning.n_labels == 8


@pytest.mark.parametrize("sfreq", [500.0, 100.0])
def test_another_rate(trained, tmp_path, sfreq):
    raw = RAW.copy().resample(sfreq, verbose="error").apply_function(lambda row: row + 0.02)  # 20 mV of offset
    bench = Bench(trained(), tmp_path / "s", cued=True, stride=0.25).connect(sfreq=sfreq)
    live = bench.send(microvolts(raw), cues_of(raw)).end()
    assert_same(live, bench.decoder.predict(raw, 0.25))
    assert_same(live, bench.again())
    np.testing.assert_allclose(
        probabilities(bench.table("trials")), probabilities(bench.decoder.predict(RAW)), atol=0.02
    )


@pytest.mark.parametrize(("sfreq", "wanted"), [(500, 160), (250, 256), (1000, 250), (128, 512)])
def test_the_rate_matcher_is_scipys_filter_however_the_signal_is_cut(sfreq, wanted):
    rng = np.random.default_rng(sfreq)
    whole, matcher = rng.normal(size=(2, 777)), RateMatcher(sfreq, wanted)
    expected = scipy_signal.resample_poly(whole, wanted, sfreq, axis=1, padtype="edge")
    np.testing.assert_allclose(at_rate(whole, sfreq, wanted), expected, atol=0.005)
    pieces = [matcher.push(chunk) for chunk in np.hsplit(whole, np.unique(rng.integers(1, 777, 200)))]
    np.testing.assert_allclose(np.hstack([*pieces, matcher.finish()]), at_rate(whole, sfreq, wanted), atol=1e-12)


def test_a_trial_that_starts_between_two_samples_is_cut_alike(trained, tmp_path):
    """The decoder halves the rate. The file's cues lie on odd samples, and a little beside them."""
    path = trained("preprocess.steps=[{step:resample,sfreq:64},{step:bandpass,low:8,high:25}]")
    raw, bench = RAW.copy(), Bench(path, tmp_path / "s", cued=True).connect()
    raw.annotations.onset += (1 + np.tile([1e-3, -1e-3, 0.4, -0.4], 2)) / SFREQ
    live = bench.send(microvolts(raw), cues_of(raw)).end()
    assert_same(live, bench.decoder.predict(raw))
    assert_same(live, bench.again())


@pytest.mark.parametrize("seed", range(3))
def test_stamps_that_jitter_neither_break_the_signal_nor_move_a_cue(trained, tmp_path, seed):
    rng, n_times = np.random.default_rng(seed), RAW.n_times
    true = START + np.arange(n_times) / SFREQ
    stamps = true + rng.uniform(-0.008, 0.008, n_times // 4 + 1).repeat(4)[:n_times]
    bench = Bench(trained(LEARNER), tmp_path / "s", cued=True, learns=True).connect()
    assert_same(bench.send(microvolts(RAW), cues_of(RAW), stamps, seed=seed).end(), bench.decoder.predict(RAW))
    assert bench.session.n_dropouts == 0


@pytest.mark.parametrize(
    ("texts", "keys"), [(("left", "RIGHT"), {}), (("769", "770"), {"classes": {"left": 769, "right": [770, 5]}})]
)
def test_cues_by_the_name_of_their_class_or_by_a_key(trained, tmp_path, texts, keys):
    bench = Bench(trained(), tmp_path / "s", cued=True, **keys).connect()
    cues = [(onset, texts[name == "T2"]) for onset, name in cues_of(RAW)]
    odd = [(1.0, "BAD_start"), (3.0, "New Segment/x"), (4.0, "boundary"), cues[2], (20.5, "T1"), (20.5, "T2")]
    live = bench.send(microvolts(RAW), cues + odd).end()
    assert_same(live, bench.decoder.predict(RAW))
    assert_same(live, bench.again())
    assert "BAD_start is no cue" in bench.notes("no_cue")[0]


def test_markers_on_another_clock_are_placed_by_their_arrival(trained, tmp_path):
    bench, signal = Bench(trained(), tmp_path / "s", cued=True).connect(), microvolts(RAW)
    bench.send(signal[:, :257]).session.mark(Marker(RAW.annotations.description[0], 1.7e9, bench.now))
    assert_same(bench.send(signal[:, 257:], start=START + 257 / SFREQ).end(), bench.decoder.predict(RAW)[:1])
    assert bench.notes("other_clock")


def test_the_files_open_at_any_moment_in_mne_and_train(trained, train, tmp_path):
    """The session is never finished or closed, and its last sample is cut in two."""
    raw, bench = person(9, 16), Bench(trained(), tmp_path / "s", cued=True).connect([*CAP, "acc,x"], unit="mV")
    signal = np.vstack([raw.get_data() * 1e3, np.arange(raw.n_times) % 7])
    signal[2, -200:] = np.nan
    bench.send(signal, cues_of(raw))
    with (tmp_path / "s/recording.eeg").open("ab") as file:
        file.write(b"12345")
    opened = mne.io.read_raw(tmp_path / "s/recording.vhdr", verbose="error")
    np.testing.assert_allclose(opened.get_data()[:8, :-200], raw.get_data()[:, :-200], atol=1e-11)
    assert opened.ch_names[8] == "acc,x" and opened.get_data()[8, 5] == 5
    np.testing.assert_allclose(opened.annotations.onset[:16], raw.annotations.onset, atol=1e-6)
    assert opened.annotations.description[-1].startswith("Bad Interval")
    assert_same(bench.table("outputs"), bench.again())
    own = ["dataset=files", f"dataset.root={tmp_path / 's'}", "dataset.pattern=recording.vhdr", "dataset.tmax=1.5"]
    run = train(*own, "dataset.classes={left:T1,right:T2}", "model=riemann_lr", "split=chronological")
    assert scores(run)["value"].mean() == 1
    bench.session.close()


def test_continuous_targets(train, tmp_path):
    run = train(*continuous_study(tmp_path / "data"), "preprocess.causal=true")
    bench = Bench(next(run.glob("decoders/*.safetensors")), tmp_path / "s", keeps_going=True)
    signal = np.random.default_rng(0).normal(0, 5, (len(bench.decoder.channels), int(6 * bench.decoder.sfreq)))
    live = bench.connect(bench.decoder.channels, bench.decoder.sfreq).send(signal, [(1.0, "go")]).end()
    for offline in (bench.decoder.predict(signal), bench.again()):
        both = live.merge(offline, on=["time", "target"])
        assert len(both) == len(live) == len(offline) > 0
        np.testing.assert_allclose(both["predicted_x"].astype(float), both["predicted_y"], atol=1e-4)
    assert close_session(bench.session, "amp") is None and not bench.decided


@pytest.mark.parametrize(
    ("names", "sfreq", "message"),
    [
        (CAP[1:], SFREQ, "lacks the channel C3"),
        ([""] * 8, SFREQ, r"no names.*channel_names=\[C3,Cz,C4"),
        ([*CAP, "c3"], SFREQ, "two channels named c3"),
        (CAP, 0.0, "no sampling rate"),
    ],
)
def test_a_stream_that_does_not_suit_is_refused(trained, tmp_path, names, sfreq, message):
    bench = Bench(trained(), tmp_path / "s")
    with pytest.raises(UserError, match=message):
        bench.connect(names, sfreq)
    bench.session.close()


def test_keys_give_what_the_stream_does_not_state(trained, tmp_path):
    bench = Bench(trained(), tmp_path / "s", channel_names=CAP, sfreq=SFREQ, unit="V").connect([""] * 9, 0.0)
    bench.sfreq = SFREQ
    live = bench.send(np.vstack([RAW.get_data(), np.full(RAW.n_times, np.nan)])).end()
    assert_same(live, bench.decoder.predict(RAW, 0.5))
