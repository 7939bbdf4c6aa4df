"""Each fault is told, costs only its own stretch, and leaves a recording on which `predict` gives the same outputs."""

from dataclasses import replace

import numpy as np
import pytest

import eegbench
from eegbench.errors import RunFailed, UserError
from eegbench.online.arrivals import Block
from eegbench.online.closing import close_session
from eegbench.online.display import panel, status_line
from eegbench.online.timing import DropoutFinder
from tests.online.bench import CAP, SFREQ, START, Bench, assert_same, cues_of, microvolts, person

RAW = person(7, 10)
TIMES = np.arange(RAW.n_times) / SFREQ
DURING = (TIMES >= 8) & (TIMES < 16)
LEARNER = "strategy.adapt=supervised"


def spoiled(change):
    signal = microvolts(RAW)
    signal[:, DURING] = change(signal[:, DURING])
    return signal


def at(row, change):
    return lambda signal: np.vstack([signal[:row], change(signal[row]), signal[row + 1 :]])


FAULTS = {
    "flat": (at(2, lambda row: np.full_like(row, 187500)), "C4: flat", 1.3),
    "noisy": (at(0, lambda row: row * 30), "C3: noisy", 4.0),
    "scale": (lambda signal: signal * 24, "times larger", 4.0),
    "mains": (lambda signal: signal + 20000 * np.sin(2 * np.pi * 50 * TIMES[DURING]), "mains hum at 50 Hz", 4.0),
    "no values": (at(1, lambda row: row * np.nan), "NaN for Cz", 0.05),
}


@pytest.mark.parametrize("kind", FAULTS)
def test_a_fault_is_named_and_not_decoded(trained, tmp_path, kind):
    change, words, noticed_within = FAULTS[kind]
    bench = Bench(trained(LEARNER), tmp_path / "s", cued=True, stride=0.25, learns=True).connect()
    live = bench.send(spoiled(change), cues_of(RAW)).end()
    assert words in bench.notes(kind)[-1] and any(words in text for text in bench.said)
    assert not live["time"].between(8 + noticed_within, 16).any()
    assert live["time"].lt(8).sum() == 28 and live["time"].gt(20).sum() >= 39
    assert_same(live, bench.again())
    assert_same(bench.table("trials"), bench.decoder.predict(bench.folder / "recording.vhdr"))
    assert bench.notes("lost_trial") and len(bench.decided) == len(bench.table("trials")) < 10


def test_what_passes_is_no_fault(trained, tmp_path):
    """A jerk at the start, another later, an offset with a drift, and hum that the filter holds back."""
    signal = microvolts(RAW) + 30000 + 300 * TIMES + 60 * np.sin(2 * np.pi * 60 * TIMES)
    signal[0, :100] += 1000 * np.sin(TIMES[:100] * 70)
    signal[:, 1000:1200] += 1000 * np.sin(TIMES[:200] * 70)
    bench = Bench(trained(), tmp_path / "s").connect()
    assert_same(bench.send(signal).end(), bench.decoder.predict(signal, 0.5))
    assert "60 Hz" in bench.notes("mains")[0] and not bench.session.seconds_not_decoded


def test_a_wrong_unit_gives_no_output_at_all(trained, tmp_path):
    bench = Bench(trained(), tmp_path / "s").connect()
    assert bench.send(RAW.get_data()).end().empty and not bench.decided
    assert "as if V were taken for µV" in bench.notes("scale")[0] and "unit=V" in bench.notes("scale")[0]
    assert isinstance(close_session(bench.session, "amp"), RunFailed)


def test_a_unit_that_is_not_stated_follows_from_the_size_once_there_is_a_signal(trained, tmp_path):
    bench = Bench(trained(), tmp_path / "s").connect(unit="")
    live = bench.send(np.where(TIMES < 3, 0, RAW.get_data())).end()
    assert "taken as V" in bench.notes("unit")[0] and live["time"].min() < 6
    assert_same(live, bench.again())


def test_a_bad_electrode_is_mended_or_put_up_with_on_request(trained, tmp_path):
    signal, marked = microvolts(RAW), RAW.copy()
    signal[3], marked.info["bads"] = 0, ["Pz"]
    mended = Bench(trained(), tmp_path / "mended", bad_channels=["pz"]).connect()
    live = mended.send(signal).end()
    assert_same(live, mended.decoder.predict(marked, 0.5))
    assert_same(live, mended.again())
    forced = Bench(trained(), tmp_path / "forced", keeps_going=True).connect()
    assert_same(forced.send(signal).end(), forced.decoder.predict(signal, 0.5))
    assert "Pz flat" in status_line(forced.session) and "Pz(mended)" in panel(mended.session).plain


def test_a_decoder_that_has_not_kept_its_levels_still_finds_gross_faults(trained, tmp_path):
    decoder = eegbench.load_decoder(trained())
    replace(decoder, info=decoder.info.model_copy(update={"trained_on": ()})).save(tmp_path / "older.safetensors")
    for name, factor in [("sound", 4.0), ("scale", 1e-6), ("flat", np.arange(8)[:, None] > 0)]:
        bench = Bench(tmp_path / "older.safetensors", tmp_path / name).connect()
        bench.send(factor * microvolts(RAW)[:, :1000]).end()
        assert set(bench.session.seconds_not_decoded) == {name} - {"sound"}


def test_a_single_nan_is_bridged(trained, tmp_path):
    signal, bench = microvolts(RAW), Bench(trained(), tmp_path / "s").connect()
    signal[0, 500], signal[:, 900:902] = np.inf, np.nan
    live = bench.send(signal).end()
    assert len(live) == len(bench.decoder.predict(RAW, 0.5))
    assert_same(live, bench.again())


@pytest.mark.parametrize("gap", [0.05, 3.0, -4.0])
def test_no_window_crosses_a_dropout(trained, tmp_path, gap):
    bench, stamps = Bench(trained(), tmp_path / "s").connect(), START + TIMES + gap * (TIMES >= 10)
    signal = microvolts(RAW)
    live = bench.send(signal, stamps=stamps).end()
    after = bench.decoder.predict(signal[:, TIMES >= 10], 0.5).eval("time = time + 10")
    assert_same(live[live["time"] > 10].reset_index(), after)
    assert_same(live, bench.again())
    assert len(bench.notes("dropout")) == 1 and bench.sent[-1][0] == pytest.approx(START + gap + live["time"].iloc[-1])


def breaks_in(stamps, size):
    finder, blocks = DropoutFinder(250.0), []
    for first in range(0, len(stamps), size):
        piece = stamps[first : first + size]
        blocks += finder.push(Block(first, piece[None], piece, piece, piece < 0))
    blocks += finder.finish()
    assert np.array_equal(np.concatenate([block.stamps for block in blocks]), stamps)
    return [block.first for block in blocks if block.after_break]


@pytest.mark.parametrize("seed", range(12))
def test_a_late_chunk_is_no_dropout_and_a_dropout_is_found_among_them(seed):
    """Each chunk is stamped when it is sent, as pylsl does by default."""
    rng, size = np.random.default_rng(seed), [1, 5, 10, 25][seed % 4]
    due = (np.arange(5000 // size) + 1) * size / 250
    lateness = rng.exponential([0.001, 0.005, 0.02][seed % 3], len(due))
    lateness[rng.integers(len(due) // 10, len(due) // 2, 2)] += [0.3, 2.0]  # the sender stalls, and then catches up
    sent = np.maximum.accumulate(due + lateness)
    stamps = (sent[:, None] + np.arange(1 - size, 1) / 250).ravel()
    assert breaks_in(stamps, size) == []
    assert breaks_in(stamps + 0.5 * (np.arange(5000) >= 4000), size) == [4000]


def test_a_stream_that_restarts_with_other_order_and_unit(trained, tmp_path):
    bench, signal = Bench(trained(LEARNER), tmp_path / "s", cued=True, learns=True).connect(), microvolts(RAW)
    bench.send(signal[:, :1792], cues_of(RAW)[:5])
    with pytest.raises(UserError, match="back at 256 Hz"):
        bench.connect(sfreq=256.0)
    later = [(onset - 14, name) for onset, name in cues_of(RAW)[5:]]
    live = bench.connect(CAP[::-1], unit="mV").send(signal[::-1, 1792:] / 1e3, later, start=START + 60).end()
    assert live["true"].eq(live["predicted"]).tolist() == [True] * 10 and bench.notes("restart")
    assert_same(live, bench.again())
    np.testing.assert_allclose(np.fromfile(bench.folder / "recording.eeg", "<f4").reshape(-1, 8).T, signal, atol=1e-4)


@pytest.mark.parametrize(("load", "skips"), [(0.3, False), (3.0, True)])
def test_a_decoder_never_falls_ever_further_behind(trained, tmp_path, monkeypatch, load, skips):
    """The computer also stalls once for 5 s. That alone is caught up with."""
    bench, signal = Bench(trained(), tmp_path / "s", stride=0.25).connect(), np.tile(microvolts(RAW), 2)
    decode = bench.session.decoding.decode

    def slowly(chunk):
        bench.now += 0 if chunk is None else load * chunk.shape[1] / SFREQ + 5 * (bench.session.seconds == 10)
        return decode(chunk)

    monkeypatch.setattr(bench.session.decoding, "decode", slowly)
    bench.send(signal, works=False)
    waiting, bench.now = bench.session.intake, START
    while bench.session.has_work:  # the samples are taken no sooner than they came
        bench.now = max(bench.now, waiting.waiting_since + 0.25)
        bench.session.work()
    live = bench.end()
    assert bool(bench.notes("behind")) == skips and live.query("time > 30")["delay"].max() < 4
    assert live["time"].max() > 55
    assert close_session(bench.session, "amp") is None
    assert "late for feedback" in (bench.folder / "report.html").read_text()
    assert_same(live, bench.again())


def test_the_recording_goes_on_when_the_model_fails(trained, tmp_path, monkeypatch):
    bench = Bench(trained(), tmp_path / "s").connect()
    decode, failures = bench.session.decoding.decode, [np.linalg.LinAlgError("singular")]

    def failing(chunk):
        if bench.session.seconds > 9 and failures:
            raise failures.pop()
        return decode(chunk)

    monkeypatch.setattr(bench.session.decoding, "decode", failing)
    assert_same(bench.send(microvolts(RAW)).end(), bench.again())
    assert "singular" in bench.notes("failed")[0] and bench.session.seconds == 30


def test_a_rate_that_the_stamps_contradict_is_told(trained, tmp_path):
    bench = Bench(trained(), tmp_path / "s").connect()
    bench.send(microvolts(RAW), stamps=START + TIMES / 2).end()
    assert "run at 256" in bench.notes("rate_disagrees")[0]
