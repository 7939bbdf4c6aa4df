"""Could a brain make what the decoder reads? The signals here are planted in simulated EEG."""

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from eegbench.audit.components import is_spiky
from eegbench.audit.scalp_fields import FieldJudge, Origin, head_of, region_of
from eegbench.audit.subjects import prevalence_of
from eegbench.data.channels import scalp_info, standard_channel
from eegbench.data.head import CENTRE
from tests.audit.studies import AUDITED, RATE, band_noise, mixed, write
from tests.helpers import summary

NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CP2 CP6 P7 P3 Pz P4 P8 PO3 PO4 O1 O2".split()  # noqa: SIM905
CAP = tuple(map(standard_channel, NAMES))
RHYTHMS = [*AUDITED, "model=riemann_lr", "preprocess=smr", "split=chronological", "split.test_fraction=0.5"]
SLOW = [*AUDITED, "model=slow_lda", "preprocess=scaled", "split=chronological", "split.test_fraction=0.5"]


def under(name, depth=0.068):
    way = np.array(standard_channel(name).position) - CENTRE
    return CENTRE + depth * way / np.linalg.norm(way)


def dipole_fields(places, orientations):
    """By MNE, in a head with another size and skull than the audit's, and electrodes that are not on its sphere."""
    sphere = mne.make_sphere_model(CENTRE, 0.09, sigmas=(0.33, 1.0, 0.01, 0.33), verbose="error")
    ones = np.ones(len(places))
    dipoles = mne.Dipole(ones.cumsum(), np.array(places), ones, np.array(orientations), ones)
    fields = mne.make_forward_dipole(dipoles, sphere, scalp_info(CAP), verbose="error")[0]["sol"]["data"]
    return (fields / np.abs(fields).max(0)).T


@pytest.fixture(scope="module")
def fields():
    """Radial sources under some electrodes, and in `background` many of any orientation."""
    rng, sites = np.random.default_rng(0), ["C3", "C4", "Cz", "O1"]
    ways = rng.normal(size=(2, 60, 3))
    ways[0, :, 2] = np.abs(ways[0, :, 2])
    ways /= np.linalg.norm(ways, axis=-1, keepdims=True)
    radial = dipole_fields([under(site) for site in sites], [(under(site) - CENTRE) / 0.068 for site in sites])
    return dict(zip(sites, radial, strict=True)) | {"background": dipole_fields(CENTRE + 0.065 * ways[0], ways[1])}


def background(fields, rng, n_times):
    sources = fields["background"].T @ rng.normal(size=(len(fields["background"]), n_times))
    return 4 * sources + 2 * rng.normal(size=(len(CAP), n_times))


def one_electrode(name):
    return np.eye(len(CAP))[NAMES.index(name)]


def origin_of(pattern, fields, rng, error=0.05, reference=None):
    signal = background(fields, rng, 5000)
    if reference:
        signal, pattern = (x - x[NAMES.index(reference)] for x in (signal, pattern))
    covariance = np.cov(signal) + 0.01 * np.eye(len(CAP))
    root = np.linalg.cholesky(covariance)
    white = np.linalg.solve(root, pattern)
    white = np.sqrt(1 - error) * white / np.linalg.norm(white) + np.sqrt(error / len(CAP)) * rng.normal(size=len(CAP))
    return FieldJudge(head_of(CAP), covariance)(root @ white, error)


def test_fields_are_told_apart(fields):
    rng = np.random.default_rng(1)
    of_sources = [origin_of(field, fields, rng).origin for field in fields["background"][:40]]
    assert of_sources.count(Origin.BRAIN) >= 34 and Origin.UNEVEN not in of_sources
    assert origin_of(fields["C3"] - fields["C4"], fields, rng).origin == Origin.BRAIN
    assert origin_of(fields["Cz"], fields, rng, reference="Cz").origin == Origin.BRAIN
    of_gains = [origin_of(rng.normal(size=len(CAP)), fields, rng).origin for _ in range(40)]
    assert of_gains.count(Origin.UNEVEN) >= 28 and of_gains.count(Origin.BRAIN) <= 2
    assert origin_of(np.ones(len(CAP)), fields, rng).origin == Origin.COMMON
    for name in ("C3", "CP2", "Pz"):
        found = origin_of(one_electrode(name), fields, rng)
        assert (found.origin, found.electrode) == (Origin.ELECTRODE, name)


def test_two_loose_electrodes_are_not_two_sources(fields):
    found = origin_of(one_electrode("C3") + one_electrode("P4"), fields, np.random.default_rng(4))
    assert found.origin == Origin.ELECTRODE


def test_sources_are_placed(fields):
    rng = np.random.default_rng(2)
    regions = [region_of(origin_of(fields[site], fields, rng).dipole) for site in ("C3", "C4", "Cz", "O1")]
    assert regions == ["motor", "motor", "motor", "visual"]


def cued_study(folder, fields, plant, subjects=(1, 2), side_channel=None):
    """`plant(rng, subject)` gives what is added from the cue on, in the trials of one class."""
    runs = {}
    for subject in subjects:
        rng = np.random.default_rng(subject)
        labels, onsets = mixed(rng, 60), RATE * (3 + 4 * np.arange(60))
        x, names = background(fields, rng, onsets[-1] + 5 * RATE), NAMES
        for onset in onsets[labels == 1]:
            wave = plant(rng, subject)
            x[:, onset : onset + wave.shape[1]] += wave
        if side_channel:
            x, names = side_channel(rng, x, onsets[labels == 1]), [*NAMES, "AccX"]
        runs[subject, 1] = {"x": x, "y": np.array(["a", "b"])[labels], "at": onsets, "names": names}
    return write(folder, runs)


def burst(field, size=8, band=(9, 24)):
    return lambda rng, _: np.outer(field, size * band_noise(rng, 2 * RATE, *band))


def outcome(run):
    verdict = summary(run)["verdict"]
    return verdict["level"], verdict["causes"], " ".join(verdict["reasons"])


@pytest.mark.parametrize(
    ("site", "region", "words"), [("C3", "motor", "sensorimotor"), ("O1", "visual", "not the motor")]
)
def test_a_brain_source_is_supported_and_placed(train, tmp_path, fields, site, region, words):
    run = train(*cued_study(tmp_path / "data", fields, burst(fields[site], band=(9, 13))), *RHYTHMS)
    level, _, reasons = outcome(run)
    assert (level, summary(run)["verdict"]["region"]) == ("supported", region) and words in reasons
    assert "2 of 2 subjects" in reasons


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (one_electrode("CP2"), "one electrode (CP2)"),
        (np.random.default_rng(3).normal(0, 0.3, len(CAP)), "unrelated gains"),
        (np.full(len(CAP), 3.0), "the reference"),
    ],
    ids=["loose", "uneven", "common"],
)
def test_a_field_that_no_brain_makes(train, tmp_path, fields, field, words):
    level, causes, reasons = outcome(train(*cued_study(tmp_path / "data", fields, burst(field)), *RHYTHMS))
    assert (level, causes) == ("confounded", ["source"]) and words in reasons


def test_noise_on_every_electrode_has_too_many_components_to_take_out(train, tmp_path, fields):
    data = cued_study(tmp_path / "data", fields, lambda rng, _: 2 * rng.normal(size=(len(CAP), 2 * RATE)))
    assert outcome(train(*data, *RHYTHMS))[0] != "supported"


def test_a_change_of_all_channels_gain_is_no_source(train, tmp_path, fields):
    data = cued_study(tmp_path / "data", fields, lambda *_: np.zeros((len(CAP), 1)))
    for path in (tmp_path / "data").glob("*.npz"):
        arrays = dict(np.load(path))
        for onset in arrays["at"][arrays["y"] == "b"]:
            arrays["x"][:, onset : onset + 3 * RATE] *= 1.1
        np.savez(path, **arrays)
    run = train(*data, *RHYTHMS)
    assert summary(run)["chance_test"]["above"] and outcome(run)[0] != "supported"


def test_a_spectrum_that_goes_on_above_beta_is_no_rhythm(train, tmp_path, fields):
    data = cued_study(tmp_path / "data", fields, burst(fields["Cz"], 12, (10, 48)))
    level, causes, reasons = outcome(train(*data, *RHYTHMS, "preprocess=broadband"))
    assert (level, causes) == ("confounded", ["source"]) and "above 30 Hz" in reasons


def test_spikes_are_no_rhythm_even_with_a_smooth_field(train, tmp_path, fields):
    def beats(rng, _):
        course = np.zeros(2 * RATE)
        course[rng.integers(10, 40) :: 60] = 1
        return np.outer(fields["Cz"], 150 * np.convolve(course, [-0.3, -0.4, 0.2, 1, 0.2, -0.4, -0.3], "same"))

    def with_a_weak_heart(rng, x, _):
        heart = np.hstack([beats(rng, None) for _ in range(x.shape[1] // (2 * RATE) + 1)])[:, : x.shape[1]]
        return np.vstack([x + 0.3 * heart, rng.normal(size=x.shape[1])])

    data = cued_study(tmp_path / "data", fields, beats, side_channel=with_a_weak_heart)
    level, causes, reasons = outcome(train(*data, *RHYTHMS))
    assert (level, causes) == ("confounded", ["source"]) and "train of spikes" in reasons


def test_a_rhythm_that_stops_halfway_is_not_spiky():
    rng = np.random.default_rng(0)
    rhythms = np.array([band_noise(rng, 3 * RATE, 8, 13) for _ in range(40)])
    assert not is_spiky(rhythms * np.where(np.arange(3 * RATE) < 0.6 * RATE, 1, 0.1), RATE)


def test_a_line_is_no_rhythm_even_with_a_smooth_field(train, tmp_path, fields):
    def hum(rng, _):
        return np.outer(fields["C3"], 6 * np.sin(2 * np.pi * 21 * np.arange(2 * RATE) / RATE + rng.uniform(0, 7)))

    level, causes, reasons = outcome(train(*cued_study(tmp_path / "data", fields, hum), *RHYTHMS))
    assert (level, causes) == ("confounded", ["line"]) and "at 21 Hz" in reasons


@pytest.mark.parametrize(("rise", "expected"), [(1, ("confounded", ["crosstalk"])), (40, ("supported", []))])
def test_a_brain_needs_time_to_answer(train, tmp_path, fields, rise, expected):
    course = 25 * np.minimum(1, np.arange(1, 150) / rise) ** 2
    data = cued_study(tmp_path / "data", fields, lambda *_: np.outer(fields["Cz"], course))
    assert outcome(train(*data, *SLOW))[:2] == expected


@pytest.mark.parametrize(("coupling", "expected"), [(6, ("confounded", ["motion"])), (0, ("supported", []))])
def test_the_eeg_must_not_copy_an_accelerometer(train, tmp_path, fields, coupling, expected):
    def shake(rng, x, moves):
        acceleration = 0.3 * band_noise(rng, x.shape[1], 9, 24)
        for onset in moves:
            acceleration[onset : onset + 2 * RATE] *= 5
        return np.vstack([x + coupling * np.outer(fields["Cz"], acceleration), acceleration])

    rhythm = burst(fields["C3"], size=0 if coupling else 8)
    run = train(*cued_study(tmp_path / "data", fields, rhythm, side_channel=shake), *RHYTHMS)
    assert outcome(run)[:2] == expected and "skipped" not in summary(run)["audit"]["controls"]["motion"]


def test_a_slow_potential_is_not_called_eyes_where_the_cap_ends_at_the_f_row(train, tmp_path, fields):
    between = (fields["Cz"] + dipole_fields([under("FCz")], [(under("FCz") - CENTRE) / 0.068])[0]) / 2
    data = cued_study(tmp_path / "data", fields, lambda *_: np.outer(between, -15 * np.hanning(2 * RATE)))
    level, _, reasons = outcome(train(*data, *SLOW, "dataset.include=[F3,Fz,F4,C3,Cz,C4,P3,Pz,P4]"))
    assert level == "supported" and "not ruled out: eyes, as there is no EOG" in reasons


@pytest.mark.parametrize("more", ["", ",F7,F8,P7,P8,O1,O2"])
def test_a_sparse_cap_cannot_vouch_for_what_lies_beyond_its_edge(train, tmp_path, fields, more):
    data = cued_study(tmp_path / "data", fields, burst(fields["O1"], 30, (9, 13)))
    level, _, reasons = outcome(train(*data, *RHYTHMS, f"dataset.include=[F3,Fz,F4,C3,Cz,C4,P3,Pz,P4{more}]"))
    assert level == "unproven" and "away from the motor cortex" in reasons


def test_three_electrodes_cannot_tell_and_say_so(train, tmp_path, fields):
    data = cued_study(tmp_path / "data", fields, burst(fields["C3"]))
    run = train(*data, *RHYTHMS, "dataset.include=[C3,Cz,C4]")
    assert "source, as 3 electrodes are too few" in outcome(run)[2] and summary(run)["verdict"]["region"] is None


@pytest.mark.slow
def test_one_subject_who_carries_the_group_is_named(train, tmp_path, fields):
    def in_the_second(rng, subject):
        return burst(fields["C3"], 12 if subject == 2 else 0)(rng, subject)

    run = train(*cued_study(tmp_path / "data", fields, in_the_second, subjects=(1, 2, 3)), *RHYTHMS)
    assert "rests on subject 2" in outcome(run)[2] and summary(run)["verdict"]["prevalence"]["subjects"] == ["2"]


def test_prevalence_allows_for_luck_and_its_interval_covers():
    assert prevalence_of(1, 20)[0] == 0 and prevalence_of(20, 20)[::2] == (1, 1)
    for true in (0.1, 0.5, 0.9):
        chances = stats.binom.pmf(range(13), 12, true + (1 - true) * 0.05)
        intervals = np.array([prevalence_of(k, 12)[1:] for k in range(13)])
        assert chances[(intervals[:, 0] <= true) & (true <= intervals[:, 1])].sum() >= 0.95


def test_swapped_codes_are_not_blamed_on_too_few_trials(train, tmp_path, fields):
    data = cued_study(tmp_path / "data", fields, burst(fields["C3"]), subjects=(1,))
    arrays = dict(np.load(tmp_path / "data/s1_r1.npz"))
    arrays["y"][30:] = np.where(arrays["y"][30:] == "a", "b", "a")
    np.savez(tmp_path / "data/s1_r1.npz", **arrays)
    level, _, reasons = outcome(train(*data, *RHYTHMS))
    assert level == "unproven" and "far below chance" in reasons and "more trials" not in reasons


def test_a_number_in_a_reason_is_the_one_that_is_drawn(train, tmp_path, fields):
    run = train(*cued_study(tmp_path / "data", fields, burst(fields["C3"] + 0.3 * one_electrode("T7"))), *RHYTHMS)
    drawn = pd.read_csv(run / "audit.csv").groupby("control")["value"].mean()
    notes = [reason for reason in summary(run)["verdict"]["reasons"] if reason.startswith("A note on")]
    assert notes and all(f"{drawn[note.split()[3].rstrip(':')]:.3f}" in note for note in notes)
