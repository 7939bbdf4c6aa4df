"""Targets come back from wherever they were stored, at the right time."""

import re

import numpy as np
import pandas as pd
import pytest

from eegbench.data.readers.any_file import read_file
from eegbench.data.targets.candidates import candidate_targets
from eegbench.errors import UserError
from tests.data import trackers
from tests.data.formats import xdf_stream
from tests.data.trackers import EEG, NAMES, RATE, SECONDS, TIMES, movement, read, source_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
HAND = movement(0)._replace(gaps=[(-9, -8)], start=0.0, rate=100.0)


def assert_within_a_sample(found, hand, rows=(0, 1), rate=RATE):
    """Of the EEG. The edges of a gap may lie up to two of the tracker's frames further out."""
    margin = 2 / hand.rate + 1 / RATE
    is_lost = hand.is_hidden(TIMES, -margin) | (hand.start - margin > TIMES)
    is_seen = ~hand.is_hidden(TIMES, margin) & (hand.start + margin < TIMES) & (SECONDS - margin > TIMES)
    assert np.isnan(found[:, is_lost]).all() and np.isfinite(found[:, is_seen]).all()
    errors = found - hand.at(TIMES)[list(rows)]
    velocities = hand.velocity(TIMES)[list(rows)]
    assert np.nanmax(np.abs(errors)) < np.abs(velocities).max() / rate
    assert abs(np.nanmean(errors * velocities) / np.mean(velocities**2)) < 0.5 / rate  # the delay


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("write", trackers.WRITERS, ids=lambda write: write.__name__)
def test_one_movement_in_each_way_of_storing_it(tmp_path, write, seed):
    hand = movement(seed + 3 * trackers.WRITERS.index(write))
    keys = write(hand, tmp_path) | {"targets": ["x", "y", "vx"], "derived": {"vx": {"velocity": "x"}}}
    recording = read(tmp_path, keys)
    assert recording.layout.names == NAMES and not recording.events[4:]
    # A pulse is timed no better than the slower of the two devices can.
    assert_within_a_sample(recording.targets[:2], hand, rate=min(RATE, hand.rate) if "target_sync" in keys else RATE)
    errors = recording.targets[2] - hand.velocity(TIMES)[0]
    assert np.isfinite(errors).mean() > 0.8 and np.nanstd(errors) < 0.1 * hand.velocity(TIMES)[0].std()


@pytest.mark.parametrize(
    "write",
    [
        trackers.channels,
        trackers.variables,
        trackers.table_with_milliseconds,
        trackers.stamped_tables("iso", "%H:%M:%S.%f"),
        trackers.xdf_of_whole_numbers,
        trackers.motion_bids_with_latencies,
        trackers.bids_physio,
    ],
    ids=lambda write: write.__name__,
)
def test_the_keys_of_a_candidate_select_it(tmp_path, write):
    hand = movement(1)._replace(start=-0.3)
    keys = {key: value for key, value in write(hand, tmp_path).items() if not key.startswith("target")}
    source = source_of(tmp_path, keys)
    (match,) = source.matches()
    x, y = candidate_targets(source, match, source.open(match)[0])
    assert (x.name, y.name) == ("x", "y") and np.nanmax(np.abs(y.values - hand.at(y.times)[1])) < 1
    assert_within_a_sample(read(tmp_path, keys | y.keys).targets, hand, [1])


def test_a_candidates_table_is_found_for_each_recording(tmp_path):
    for run in (1, 2):
        times = {"eeg": TIMES + 100 * run, "hand": HAND.frames + 100 * run}
        tables = {"eeg": pd.DataFrame(EEG.T + run, columns=NAMES), "hand": HAND.table(HAND.frames)}
        for name, table in tables.items():
            table.assign(time=trackers.stamped(times[name], "iso")).to_csv(tmp_path / f"r{run}_{name}.csv", index=False)
    source = source_of(tmp_path, {"pattern": "r{run}_eeg.csv", "unit": "uV"})
    x, _ = candidate_targets(source, source.matches()[0], source.open(source.matches()[0])[0])
    assert x.keys == {"targets": ["x"], "target_file": "r{run}_hand.csv", "target_clock": "time"}


def test_any_table_may_belong_to_a_recording_that_is_alone(tmp_path):
    trackers.fif(tmp_path)
    HAND.table(HAND.frames).assign(time=HAND.frames).to_csv(tmp_path / "cameras.csv", index=False)
    source = source_of(tmp_path, {"pattern": "a.fif"})
    match, recording = source.matches()[0], read_file(tmp_path / "a.fif")[0]
    assert [found.keys["target_file"] for found in candidate_targets(source, match, recording)] == ["cameras.csv"] * 2
    (tmp_path / "b.fif").touch()
    assert not candidate_targets(source, match, recording)


def test_the_real_emg_is_proposed_as_its_envelope(real_data):
    keys = {"pattern": "dorsiflexions.mat", "data": "eegData", "axes": ["times", "channels"], "unit": "uV"}
    source = source_of(real_data / "dorsiflexion", keys)
    (found,) = candidate_targets(source, source.matches()[0], source.open(source.matches()[0])[0])
    assert found.keys == {"targets": ["emgData_envelope"], "derived": {"emgData_envelope": {"envelope": "emgData"}}}


@pytest.mark.parametrize(
    "write", [trackers.motion_bids, trackers.xdf_with_jitter, trackers.table_with_a_rate, trackers.variables]
)
def test_what_is_not_chosen_stays_at_hand_and_out_of_the_model(tmp_path, write):
    hand = movement(2)
    keys = write(hand, tmp_path) | {"targets": ["vx"], "derived": {"vx": {"velocity": "x"}}}
    recording = read(tmp_path, keys)
    assert recording.layout.names == NAMES and set(recording.side_channels) == {"x", "y"}
    as_the_audit_reads = read(tmp_path, keys, channel_kinds={"x": "eog", "y": "eog"})
    sides = as_the_audit_reads.signal[as_the_audit_reads.layout.rows(["x", "y"])]
    is_seen = np.isfinite(recording.targets[0])
    assert np.isfinite(sides).all() and np.abs(sides - hand.at(TIMES))[:, is_seen].max() < 3


def test_motion_beside_a_study_of_classes(tmp_path):
    subject = trackers.bids(tmp_path)
    trackers.motion_file(subject, HAND.table(HAND.frames), {"SamplingFrequency": 100}, 0)
    trackers.motion_file(subject, HAND.table(HAND.frames), {}, 0, "broken")
    assert read(tmp_path, {"classes": {"a": "a", "b": "b"}}).side_channels == ("x", "y")
    with pytest.raises(UserError, match=r"broken_motion.tsv needs a JSON file .* SamplingFrequency"):
        read(tmp_path, {"targets": "z"})


def test_two_trackers_with_the_same_names_and_one_without_a_start(tmp_path):
    subject = trackers.bids(tmp_path)
    trackers.motion_file(subject, HAND.table(HAND.frames + 0.4), {"SamplingFrequency": 100}, 0.4)
    trackers.motion_file(subject, HAND.table(HAND.frames), {"SamplingFrequency": 100}, None, "imu")
    with pytest.raises(UserError, match=r"no channel or column x .* imu\.x, imu\.y, optical\.x"):
        read(tmp_path, {"targets": "x"})
    assert_within_a_sample(read(tmp_path, {"targets": "optical.x"}).targets, HAND._replace(start=0.4), [0])
    assert "taken to start together" in read(tmp_path, {"targets": "imu.x"}).notes[0]
    by_number = {"target_file": "sub-1/motion/sub-1_task-reach_tracksys-optical_motion.tsv", "target_sfreq": 100}
    assert "starts 0.4 s after" in " ".join(read(tmp_path, by_number, targets="1").notes)


def test_a_mouse_that_rests_has_not_gone_missing(tmp_path):
    clock = np.arange(SECONDS * 125) / 125
    moving_time = np.cumsum(clock % 4 < 2.5) / 125
    pixels = np.rint(3 * HAND.at(moving_time).T)
    moved = np.concatenate([[True], np.diff(pixels, axis=0).any(1)])
    keys = trackers.xdf(tmp_path, xdf_stream(2, "mouse", "Position", 0, 1.5 + clock[moved], pixels[moved], ["x", "y"]))
    recording = read(tmp_path, keys, targets=["x", "y"])
    np.testing.assert_allclose(recording.targets[:, : 22 * RATE], pixels.T[:, : 22 * RATE], atol=1)
    assert "taken to stand still" in recording.notes[0]


@pytest.mark.parametrize("codes", [np.random.default_rng(0).integers(1, 49, 190), np.arange(190)])
def test_many_quick_codes_stay_markers(tmp_path, codes):
    trackers.xdf(tmp_path, xdf_stream(2, "flashes", "Codes", 0, 1.6 + np.arange(190) / 8, codes[:, None]))
    (recording,) = read_file(tmp_path / "a.xdf")
    assert [int(event.name) for event in recording.events] == codes.tolist() and recording.layout.names == NAMES


@pytest.mark.parametrize("tick", [1 / 64, 1.0])
def test_a_coarse_clock_repeats_its_stamps(tmp_path, tick):
    hand = HAND._replace(rate=200.0, start=-0.4)
    keys = trackers.stamped_tables("unix", "unix")(hand, tmp_path)
    stamps = np.floor(np.array(trackers.stamped(hand.frames, "unix")) / tick) * tick
    hand.table(hand.frames).assign(time=stamps).to_csv(tmp_path / "hand.csv", index=False)
    assert_within_a_sample(read(tmp_path, keys, targets=["x", "y"]).targets, hand)


def test_the_time_of_day_beside_a_clock_that_counts_from_the_start(tmp_path):
    hand = movement(3)
    keys = trackers.stamped_tables("iso", "iso")(hand, tmp_path)
    eeg = pd.DataFrame(EEG.T, columns=NAMES).assign(time=TIMES, when=trackers.stamped(TIMES, "%H:%M:%S.%f"))
    eeg.to_csv(tmp_path / "eeg.csv", index=False)
    assert_within_a_sample(read(tmp_path, keys, targets=["x", "y"]).targets, hand)


def test_the_time_of_day_beside_a_recording_without_it(tmp_path):
    keys = trackers.stamped_tables("iso", "%H:%M:%S.%f")(HAND, tmp_path) | trackers.fif(tmp_path)
    keys |= {"targets": ["x", "y"], "target_clock": "time"}
    with pytest.raises(UserError, match=r"dataset.target_offset=-86388.250"):
        read(tmp_path, keys)
    assert_within_a_sample(read(tmp_path, keys, target_offset=-86388.25).targets, HAND)


def test_a_table_of_another_hour_is_refused(tmp_path):
    keys = trackers.stamped_tables("iso", "iso")(HAND._replace(start=0.0), tmp_path)
    HAND.table(HAND.frames).assign(time=trackers.stamped(HAND.frames + 3600, "iso")).to_csv(tmp_path / "hand.csv")
    with pytest.raises(UserError, match="Check that the files belong together"):
        read(tmp_path, keys, targets="x")


def test_a_clock_that_drifts_is_named_and_its_key_mends_it(tmp_path):
    frames = np.arange(SECONDS * 100) / 100
    HAND.table(frames).assign(time=1.008 * frames).to_csv(tmp_path / "a.csv", index=False)
    keys = trackers.fif(tmp_path) | {"target_file": "a.csv", "targets": ["x", "y"]}
    (note,) = read(tmp_path, keys, target_clock="time").notes
    assert "drifts by 0.800%" in note and "target_stretch=ends" in note
    mended = read(tmp_path, keys, target_clock="time", target_stretch="ends")
    assert_within_a_sample(mended.targets, HAND)
    assert not mended.notes
    assert "column time drifts up to 0.19 s" in read(tmp_path, keys, target_sfreq=100).notes[0]


@pytest.mark.parametrize("stretch", [1.0, 0.997, 1.002])
def test_a_drift_that_only_the_signal_shows(tmp_path, stretch):
    times, frames = np.arange(20_000) / 100, np.arange(21_000) / 100
    eeg = 10 * np.random.default_rng(0).standard_normal((3, len(times)))
    hand = np.convolve(np.random.default_rng(1).standard_normal(22_000), np.hanning(80), "same")
    eeg[1] -= 3 * np.interp(times + 0.2, np.arange(22_000) / 100, hand)
    np.savez(tmp_path / "a.npz", eeg=eeg, x=np.interp(stretch * frames, np.arange(22_000) / 100, hand))
    keys = {"pattern": "a.npz", "data": "eeg", "axes": ["channels", "times"], "sfreq": 100, "unit": "uV"}
    notes = " ".join(read(tmp_path, keys, targets="x", target_sfreq=100).notes)
    proposed = re.findall(r"target_stretch=([\d.]+\d)", notes)
    assert list(map(float, proposed)) == ([] if stretch == 1 else [pytest.approx(stretch, abs=2e-4)])


def test_a_stated_duration_that_the_rows_do_not_fill(tmp_path):
    description = {"SamplingFrequency": 101, "RecordingDuration": len(HAND.frames) / 100}
    trackers.motion_file(trackers.bids(tmp_path), HAND.table(HAND.frames + 1), description, 1)
    assert "target_stretch=1.01000" in read(tmp_path, {"targets": "x"}).notes[0]
    mended = read(tmp_path, {"targets": ["x", "y"], "target_stretch": 1.01})
    assert_within_a_sample(mended.targets, HAND._replace(start=1))


def test_rows_that_are_stamped_as_their_packet_arrives(tmp_path):
    frames = HAND.frames[(HAND.frames < 9) | (HAND.frames >= 10)]
    arrivals = frames[19::20].repeat(20)
    table = HAND.table(frames[: len(arrivals)]).assign(t=arrivals - 2e-5 * (19 - np.arange(len(arrivals)) % 20))
    table.to_csv(tmp_path / "a.csv", index=False)
    keys = trackers.fif(tmp_path) | {"target_file": "a.csv", "target_clock": "t", "targets": ["x", "y"]}
    assert_within_a_sample(read(tmp_path, keys).targets, HAND._replace(gaps=[(9, 10)]))


@pytest.mark.parametrize("empty", ["", '""'])
def test_an_empty_line_of_a_single_column_is_a_frame(tmp_path, empty):
    hand = HAND._replace(gaps=[(-1, 0.5), (9, 10)])
    cells = [empty if np.isnan(value) else str(value) for value in hand.seen(hand.frames)[0]]
    (tmp_path / "a.csv").write_text("\n".join(["x", *cells, ""]))
    keys = trackers.fif(tmp_path) | {"target_file": "a.csv", "target_sfreq": 100, "targets": "x"}
    assert_within_a_sample(read(tmp_path, keys).targets, hand, [0])


def test_an_offset_that_would_move_nothing_is_refused(tmp_path):
    keys = trackers.xdf_with_jitter(HAND, tmp_path)
    with pytest.raises(UserError, match=r"target_offset has no effect, as the targets are channels of a\.xdf"):
        read(tmp_path, keys, targets="C3", target_offset=1)


def test_pulses_that_are_not_the_same(tmp_path):
    keys = trackers.table_with_pulses(HAND._replace(start=3.0), tmp_path)
    with pytest.raises(UserError, match=r"has 3 pulses, and a.fif has 4 events sync"):
        read(tmp_path, keys, targets="x")


def test_the_released_functions_still_give_a_target(tmp_path):
    from eegbench.data import targets

    trackers.table_with_milliseconds(HAND, tmp_path)
    (recording,) = read_file(tmp_path / "a.fif")
    times, values = targets.read_side_file(tmp_path / "a.csv", ["x", "y"], "Time (ms)", None, recording)
    times, values = targets.as_time_of_samples(times, values, recording)
    targets.check_cover(times, (0, SECONDS), recording, "a.csv")
    assert_within_a_sample(targets.on_recordings_clock(recording, times, values).targets, HAND)
    np.testing.assert_array_equal(targets.targets_from_channels(recording, ["Cz"]).targets, recording.signal[[1]])
