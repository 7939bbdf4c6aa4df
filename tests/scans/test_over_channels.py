import mne
import numpy as np
import pytest

import eegbench
from tests.helpers import save
from tests.scans.planted import CAP, recording, study, words
from tests.scans.test_over_time import following_study


@pytest.mark.slow
def test_the_planted_electrode_is_chosen_and_its_yaml_scores_as_the_scan_did(train, tmp_path):
    keys = study(tmp_path / "data", n_subjects=2)
    run = eegbench.load_run(train(*words(keys, scan="channels", scan__sizes="[1,3]", figures="true")))
    assert list(run.scan_channels) == ["subject", "n_channels", "metric", "value"]
    assert list(run.chosen_channels) == ["subject", "fold", "rank", "channel"]
    assert run.chosen_channels.query("rank == 1")["channel"].tolist() == ["C3"] * 6
    assert run.scan_channels.query("n_channels == 9")["value"].mean() == pytest.approx(run.headline[1])
    assert run.record.scan.channels.channels == ["C3"] and "1 electrode, chosen as one set" in train.printed.out
    places = run.table("searchlight_tests").set_index("channel")["p_corrected"]
    assert places["C3"] < 0.01 and places[["C4", "FC4", "CP4"]].min() > 0.05
    assert run.figures["scan_channels"].pdf.exists()
    picked = eegbench.load_run(train(*words(keys, preprocess=run.path / "chosen_channels.yaml")))
    assert picked.layout.names == ["C3"]
    assert picked.headline[1] == pytest.approx(
        run.table("scan_channels_group").query("n_channels == 1")["value"].mean()
    )


def test_an_average_reference_brings_no_dropped_electrode_back(train, tmp_path):
    """With the reference of the whole cap, a source this strong could be read at every electrode."""
    keys = study(tmp_path / "data", (30, 30, 30)) | {"preprocess.steps": "[reference,{step:bandpass,low:8,high:32}]"}
    run = eegbench.load_run(train(*words(keys, scan="channels")))
    by_place = run.searchlight.set_index("channel")["value"]
    assert by_place["C3"] == 1 and by_place[["C4", "FC4", "CP4"]].max() < 0.7
    assert run.scan_channels["n_channels"].min() == 2
    assert [step if step == "reference" else step["step"] for step in run.record.scan.channels.steps] == [
        "pick",
        "reference",
        "bandpass",
    ]
    assert "cancels a single" in train.refused(*words(keys, scan="channels", scan__sizes="[1,2]"))


@pytest.mark.slow
def test_no_test_trial_steers_a_choice_and_noise_stays_at_chance(train, tmp_path):
    keys = study(tmp_path / "data", (0, 0, 0), n_subjects=2) | {"scan": "channels", "scan.searchlight": "false"}
    before = eegbench.load_run(train(*words(keys, scan__sizes="[2,4]")))
    assert abs(before.scan_channels["value"].mean() - 0.5) < 0.1 and "Neither all 9" in train.printed.out
    assert not (before.path / "chosen_channels.yaml").exists()
    for subject in (1, 2):  # the test trials of fold 0 now give Pz away
        save(recording(subject, 10, electrode="Pz"), tmp_path / f"data/s{subject}/r1_raw.fif")
    after = eegbench.load_run(train(*words(keys, scan__sizes="[2,4]")))
    for name in ("chosen_channels", "chosen_channels_group"):
        old, new = (run.table(name).astype({"fold": str}) for run in (before, after))
        assert new.query("fold == '0'").equals(old.query("fold == '0'"))
        assert set(new.query("fold != '0' and rank == 1")["channel"]) == {"Pz"}


def test_a_new_subject_has_no_say_and_an_interpolated_electrode_is_no_candidate(train, tmp_path):
    keys = study(tmp_path / "data", (3, 3), n_subjects=2, slow=True) | {"model": "slow_lda", "preprocess": "scaled"}
    for run in (1, 2):
        raw = recording(run, 3, electrode="CP4", slow=True)
        raw.info["bads"] = ["Cz"]
        save(raw, tmp_path / f"data/s2/r{run}_raw.fif")
    run = eegbench.load_run(train(*words(keys, scan="channels", scan__sizes="[8]", strategy="loso")))
    firsts = run.chosen_channels.query("rank == 1 and fold == 0")
    assert firsts["channel"].tolist() == ["CP4", "C3"] and run.table("scan_channels_group") is None
    assert set(run.chosen_channels["channel"]) == set(run.searchlight["channel"]) == set(CAP) - {"Cz"}


def test_a_second_source_comes_before_a_near_copy_of_the_first(train, tmp_path):
    keys = study(tmp_path / "data", ())
    for run in (1, 2):
        first, second = recording(run, 3), recording(run, 2, electrode="C4")  # the same noise and labels
        signal, rng = first.get_data(), np.random.default_rng(run)
        signal[CAP.index("C4")] = np.roll(second.get_data("C4")[0], 2)  # a quarter of a cycle later
        signal[CAP.index("CP3")] = signal[CAP.index("C3")] + 1e-6 * rng.standard_normal(first.n_times)
        raw = mne.io.RawArray(signal, first.info, verbose="error").set_annotations(first.annotations)
        save(raw, tmp_path / f"data/s1/r{run}_raw.fif")
    run = eegbench.load_run(train(*words(keys, scan="channels", scan__sizes="[2]", scan__searchlight="false")))
    assert run.chosen_channels["channel"].replace("CP3", "C3").tolist() == ["C3", "C4"] * 2


def test_sets_start_at_the_size_that_the_model_needs(train):
    options = ["scan=channels", "model=fbcsp_rlda", "dataset.channels=[C3,Cz,C4]"]
    assert set(eegbench.load_run(train(*options)).scan_channels["n_channels"]) == {2, 3}
    assert "The model needs that many" in train.refused(*options, "scan.sizes=[1]")


def test_a_continuous_target(train, tmp_path):
    run = eegbench.load_run(train(*words(following_study(tmp_path), scan="channels", split="chronological")))
    assert run.record.scan.channels.channels == ["C3"]
    assert run.scan_channels["value"].iloc[-1] == pytest.approx(run.headline[1], abs=1e-4)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("[ica]", "ica, which needs the whole cap"),
        ("[hear]", "hear, which mixes the dropped electrodes back in"),
        ("[reference,moving_standardise]", "keeps all electrodes in the average reference"),
        ("[scale,{step:reference,channels:[Cz]}]", "Put it before scale"),
    ],
)
def test_steps_that_mix_dropped_electrodes_back_in_are_refused(train, steps, message):
    assert message in train.refused("scan=channels", "model=riemann_lr", f"preprocess.steps={steps}")
