"""Explanations against what the simulators planted."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

from eegbench.data.simulators.envelopes import SimEnvelopes
from eegbench.data.simulators.imagery import SimImagery
from tests.helpers import summary

IMAGERY = ["dataset.effect=2", "dataset.n_trials=30", "dataset.tmin=-1.5", "explain=default"]


def table(run, name):
    return pd.read_csv(run / f"explain/{name}.csv", dtype={"subject": str})


def peaks(rows, along, value="relevance"):
    return dict(rows.groupby(["subject", along])[value].mean().groupby("subject").idxmax().tolist())


def assert_band_and_place(run):
    simulator = SimImagery(name="sim")
    for subject, frequency in peaks(table(run, "spectral_relevance"), "frequency").items():
        assert any(p.band[0] - 1 <= frequency <= p.band[1] + 1 for p in simulator.truth(subject))
    assert set(peaks(table(run, "spatial_relevance"), "channel").values()) <= {"C3", "C4"}
    assert all(0.4 < time < 3 for time in peaks(table(run, "temporal_relevance"), "time").values())


@pytest.mark.parametrize("model", ["riemann_lr", "fbcsp_rlda"])
@pytest.mark.slow
def test_removal_explains_classical_decoders(train, model):
    run = train(*IMAGERY, f"model={model}", "split=by_session")
    assert_band_and_place(run)
    assert table(run, "group/region_relevance").nlargest(2, "relevance")["region"].str.contains("left|right").all()
    assert (table(run, "group/deletion").eval("top > random")).all()
    assert table(run, "agreement").query("across == 'folds'")["correlation"].min() > 0.6


@pytest.mark.slow
def test_every_method_on_a_sinc_network(train):
    training = [*IMAGERY, "training.max_epochs=60", "training.lr=0.003", "model.n_kernels=8"]
    train(*training[:3], *training[4:])
    options = ["explain=all", "explain.baseline=[-1.5,0]", "explain.intervals={before:[-1.5,0],during:[0.4,3]}"]
    run = train(*training[:3], *training[4:], *options, "figures=true")
    assert summary(run)["fits"]["trained"] == 0
    assert_band_and_place(run)
    for method, rows in table(run, "attribution").groupby("method"):
        assert set(peaks(rows, "channel").values()) <= {"C3", "C4"}, method
    assert table(run, "deeplift_convergence")["error"].max() < 1e-3
    hits = table(run, "group/occlusion").query("true == predicted").groupby("interval")["change"].mean()
    assert hits["during"] < -0.25 < hits["before"]
    top = table(run, "group/mask").query("cluster == 0")
    assert {"C3", "C4"} & set(top["channel"]) and top["time"].mean() > 0.4
    weakest = (
        table(run, "group/ersp")
        .query("band == 'alpha' and 1 <= time <= 2")
        .groupby(["target", "channel"])["change"]
        .mean()
    )
    assert dict(weakest.groupby("target").idxmin().tolist()) == {"left_hand": "C4", "right_hand": "C3"}
    assert table(run, "group/randomisation").query("table == 'spatial_relevance'")["correlation"].iloc[0] < 0.7
    assert {"permutation_t", "paired_t", "friedman"} <= set(pd.read_csv(run / "stats.csv")["test"])
    assert "Groups need 4 subjects" in (run / "report.html").read_text()


def test_deeplift_and_removal_find_the_intervals_of_a_reach(train):
    study = [
        "dataset=sim_reaching_three",
        "dataset.n_subjects=1",
        "dataset.effect=2",
        "dataset.channels=[PO3,PO4,CP1,Fz,T7,T8,Cz,Oz]",
    ]
    options = [
        "model=eegnet_fraternali",
        "split=chronological",
        "training.max_epochs=120",
        "explain.methods=[deeplift]",
    ]
    run = train(*study, *options)
    channel, time = table(run, "attribution").groupby(["channel", "time"])["relevance"].mean().idxmax()
    assert (channel in ("PO3", "PO4") and -1.9 < time < -1.1) or (channel == "CP1" and 0.2 < time < 1.2)
    tenths = table(run, "temporal_relevance").nlargest(3, "relevance")["time"]
    assert (tenths.between(-1.9, -1.1) | tenths.between(0.2, 1.2)).all()


@pytest.mark.slow
def test_true_patterns_match_the_sources_under_noise_and_beat_the_naive_ones(train):
    study = ["dataset=sim_envelopes", "model=envelope_net", "dataset.noise=0.5", "dataset.duration=300"]
    study += ["model.n_branches=8", "explain.n_branches=8"]  # of four, one often ends on a source that another has
    run = train(
        *study, "training.max_epochs=6", "training.lr=0.005", "explain.methods=[patterns]", "sampling.test_stride=0.1"
    )
    planted = np.array([source.pattern for source in SimEnvelopes(name="sim").truth("1")])
    match = {}
    for kind, rows in table(run, "spatial_patterns").groupby("kind"):
        r = np.abs(np.corrcoef(planted, rows.pivot_table("value", "branch", "channel"))[:4, 4:])
        match[kind] = r[linear_sum_assignment(r, maximize=True)].mean()
    assert match["true"] >= 0.95 and match["true"] > max(match["naive"], match["weights"]), match


def test_the_pattern_of_one_source_fills_the_dip_in_its_weights(train):
    one = ["dataset.n_sensors=1", "dataset.bands=[[50,150]]", "dataset.distractor_bands=[[50,100]]"]
    study = ["dataset=sim_envelopes", *one, "dataset.duration=300", "model=envelope_net", "model.n_branches=1"]
    run = train(
        *study, "training.max_epochs=3", "training.lr=0.005", "explain.methods=[patterns]", "sampling.test_stride=0.1"
    )
    low_over_high = {
        kind: rows.query("55 <= frequency <= 95")["value"].mean()
        / rows.query("105 <= frequency <= 145")["value"].mean()
        for kind, rows in table(run, "spectral_patterns").groupby("kind")
    }
    assert low_over_high["weights"] < 0.7 < low_over_high["true"] < 1.4, low_over_high


@pytest.mark.slow
def test_the_beta_group_of_the_pursuit_is_found(train):
    study = [
        "dataset=sim_pursuit",
        "dataset.n_subjects=4",
        "dataset.n_train=14",
        "dataset.n_test=8",
        "dataset.effect=3",
    ]
    cap = "dataset.channels=[PO3,P4,C1,CP3,FC1,CP2,C3,C4,Fz,Oz,T7,T8]"
    options = [
        "model=ms_sinc_shallownet",
        "model.n_kernels=8",
        "training.max_epochs=10",
        "training.lr=0.005",
        "sampling.test_stride=0.1",
    ]
    run = train(
        *study,
        cap,
        *options,
        "explain.methods=[kernel_relevance]",
        "explain.merge_targets={position:[px,py],velocity:[vx,vy]}",
    )
    groups = table(run, "groups").set_index("subject")["group"]
    assert groups["1"] == groups["3"] != groups["2"] == groups["4"]
    assert (pd.read_csv(run / "stats.csv")["test"] == "tfce").sum() == 2


def test_the_explanation_of_a_decoder_at_chance_is_marked(train):
    run = train("dataset.effect=0", "dataset.n_trials=20", "model=riemann_lr", "explain=default")
    assert not table(run, "spectral_relevance")["meaningful"].any()
    assert "explanations are meaningless" in train.printed.out


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("model=riemann_lr explain.methods=[deeplift]", "These do: removal, occlusion, mask, ersp."),
        ("model=stacked_gru explain.methods=[deeplift]", "These do: removal, saliency, integrated_gradients"),
        ("model=deep_convnet explain.methods=[patterns]", "does not suit DeepConvNet"),
        ("explain.methods=[occlusion] explain.intervals={late:[5,6]}", "lies outside the model's window"),
    ],
)
def test_what_does_not_suit_is_refused_before_training(train, overrides, message):
    assert message in train.refused(*overrides.split())


@pytest.mark.parametrize("method", ["input_x_gradient", "integrated_gradients", "deeplift"])
@pytest.mark.slow
def test_the_attribution_under_kernel_relevance_can_be_swapped(train, method):
    options = [
        "explain.methods=[kernel_relevance]",
        "explain.relevance=kernels",
        "explain.max_windows=8",
        "model.n_kernels=3",
    ]
    runs = [train(*options, f"explain.attribution={name}") for name in ("gradient", method)]
    usual, swapped = (table(run, "spectral_relevance")["relevance"] for run in runs)
    assert swapped.max() > 0 and not np.allclose(usual, swapped)
    assert swapped.equals(table(runs[1], "kernel_spectral_relevance")["relevance"])
