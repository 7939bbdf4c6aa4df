import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats
from scipy.io import savemat
from sklearn.metrics import classification_report

from eegbench import load_decoder
from eegbench.cli import main
from eegbench.data.onsets import Onset
from eegbench.data.selection import choose_trials
from eegbench.data.tasks import ClassTask
from eegbench.preprocess.amplitude import Baseline
from eegbench.preprocess.pipeline import with_baseline_of_first_event
from eegbench.settings import CONF
from eegbench.stats.conditions import planned_families
from eegbench.stats.hypothesis import mann_whitney
from tests.helpers import own_files, predictions, raw_with_classes, recording, save, scores, summary

STUDY = {
    "explain": {"methods": ["occlusion"]},
    "runs": [{"model": ["riemann_lr", "fbcsp_rlda"], "explain": "none"}, {"model": "riemann_lr", "model.c": [0.1, 10]}],
    "paper": {
        "citation": "A paper",
        "published": {"files": {"riemann_lr": 0.123}, "sim_imagery": {"riemann_lr": 0.123}},
        "data": {"files": {"subjects": 9, "outputs": ["right", "left"]}},
    },
}
BRIEF = ["training.max_epochs=1", "training.max_steps_per_epoch=2", "explain.max_windows=8"]


@pytest.fixture
def experiment(tmp_path, capsys):
    """Runs one without figures, and gives its conditions, its tests and its page."""
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(STUDY))

    def run(name, *overrides, status=0):
        quick = ["audit=none", "figures=false", "tracking.enabled=false", "compute.workers=1", f"home={tmp_path}"]
        name = f"{tmp_path}/study.yaml" if name == "study" else name
        found = main(["train", f"experiment={name}", f"out={tmp_path / 'out'}", *quick, *overrides])
        printed = capsys.readouterr().err
        assert found == status, printed
        if status == 2:
            return printed
        out = tmp_path / "out"
        return summary(out)["conditions"], pd.read_csv(out / "stats.csv"), (out / "report.html").read_text()

    return run


@pytest.mark.slow
def test_an_experiments_runs_end_in_one_report_with_the_published_figures(experiment, tmp_path):
    conditions, _, page = experiment("study", *own_files(tmp_path / "data"))
    assert conditions == [
        "riemann_lr / model.c=1.0",
        "fbcsp_rlda",
        "riemann_lr / model.c=0.1",
        "riemann_lr / model.c=10",
    ]
    table = pd.read_csv(tmp_path / "out/tables/published.csv")
    measured = summary(tmp_path / "out/0")["scores"]["accuracy"]
    assert table[["subjects", "measured", "published"]].to_numpy().tolist() == [["2 of 9", measured, 0.123]]
    assert "What the decoders use: riemann_lr / model.c=0.1" in page and "After A paper" in page
    assert not (tmp_path / "out/0/explain").exists()  # a run's explain=none beats the experiment's methods


@pytest.mark.slow
def test_other_data_get_no_published_figures_and_the_command_line_holds_for_all_runs(experiment):
    conditions, _, page = experiment("study", "model=riemann_lr", "dataset.n_subjects=1", "dataset.n_trials=8")
    assert conditions == ["model.c=1.0", "model.c=0.1", "model.c=10"] and "Published" not in page
    assert "go without model=fbcsp_rlda" in page


@pytest.mark.slow
def test_other_classes_of_the_papers_data_get_no_published_figures(experiment, tmp_path):
    study = [override.replace("right:", "feet:") for override in own_files(tmp_path / "data")]
    assert "Published" not in experiment("study", "model=riemann_lr", *study)[2]


@pytest.mark.parametrize(
    ("name", "smaller", "n_conditions", "families"),
    [
        ("borra2020_mi", "dataset.n_trials=12", 19, {"models": 10, "variants": 6, "windows": 4, "samplings": 4}),
        ("borra2020_me", "dataset.n_trials=12 model=eegnet", 2, {"samplings": 1}),
        (
            "borra2023",
            "dataset.n_train=4 dataset.n_test=1 dataset.duration=8 search.n_trials=2",
            12,
            {"strategies": 3, "models": 7, "ablation": 2},
        ),
        (
            "fraternali2026",
            "dataset.n_runs=1 dataset.n_trials=20 split.n_folds=2 preprocess.steps.4.n_components=6",
            5,
            {"on the same recordings": 2},
        ),
        (
            "ieracitano2020",
            "dataset.n_runs=1 dataset.n_trials=12 preprocess.steps.1.n_sources=30",
            2,
            {"on the same recordings": 1},
        ),
        ("petrosyan2021", "dataset.duration=20", 4, {"branches": 3}),
    ],
)
@pytest.mark.slow
def test_each_small_form_runs_to_its_report(experiment, name, smaller, n_conditions, families):
    n_subjects = 1 if "on the same recordings" in families else 2
    conditions, tests, page = experiment(f"{name}_small", f"dataset.n_subjects={n_subjects}", *BRIEF, *smaller.split())
    assert len(conditions) == n_conditions
    assert "What the decoders use" in page and "(simulated)" in page and "Published" not in page
    assert ("Unlike in the paper" in page) == (name == "fraternali2026")  # its control holds no interval to occlude
    assert ("All finished trials" in page) == (name == "borra2023")
    pairs = tests[(tests["test"] == "wilcoxon") & tests["family"].str.startswith("conditions")]
    found = pairs.drop_duplicates(["a", "b"])["family"].str.extract(r"conditions,? (.*):")[0]
    assert found.value_counts().to_dict() == families


@pytest.mark.slow
def test_tasks_with_other_chance_levels_are_neither_ranked_nor_tested(train):
    out = train(
        "-m",
        "dataset=sim_reaching,sim_reaching_three",
        "dataset.n_subjects=2",
        "dataset.n_runs=1",
        "dataset.channels=[C3,C4,PO3,PO4]",
        "model=riemann_lr",
    )
    assert pd.read_csv(out / "stats.csv").empty and "not ranked" in train.printed.out


@pytest.mark.slow
def test_own_data_get_as_much_of_a_paper_as_they_can_have(experiment, tmp_path):
    conditions, _, page = experiment("fraternali2026", *own_files(tmp_path / "data", subjects="1"), *BRIEF)
    config = yaml.safe_load((tmp_path / "out/0/config.yaml").read_text())
    assert conditions == ["eegnet_fraternali"]
    steps = [step["step"] for step in config["preprocess"]["steps"]]
    assert steps == ["detrend", "bandpass", "notch", "reference", "resample", "scale"]
    assert config["explain"]["baseline"] is None and (tmp_path / "out/0/explain/attribution.csv").exists()
    assert all(f"the step {name} was left out" in page for name in ("ransac", "ica", "baseline"))
    assert main(["train", str(tmp_path / "out/0/config.yaml"), f"out={tmp_path / 'again'}"]) == 0
    assert summary(tmp_path / "again")["fits"]["trained"] == 0
    assert "the step ransac was left out" in (tmp_path / "again/report.html").read_text()


@pytest.mark.slow
def test_what_the_user_set_is_refused_and_not_left_out(experiment, tmp_path):
    study = own_files(tmp_path / "data", subjects="1")
    printed = experiment("fraternali2026", *study, "explain.baseline=[-9,-8]", status=2)
    assert "baseline (-9 to -8 s) lies outside" in printed.splitlines()[-1]
    printed = experiment("fraternali2026", *study, "preprocess.steps.4.n_components=2", status=2)
    assert "step ransac was left out" in printed and printed.splitlines()[-1].startswith("eegbench: The step ica needs")


@pytest.mark.slow
def test_calibration_sizes_shrink_to_the_trials_at_hand(experiment, tmp_path):
    study = [*own_files(tmp_path / "data", subjects="1"), "strategy=ws", "model=eegnet", "stats=none", *BRIEF]
    experiment("borra2023", *study, "strategy.draws=1")
    assert set(pd.read_csv(tmp_path / "out/0/scores.csv")["train_size"]) == {"4", "6", "8", "10", "all"}


@pytest.mark.slow
def test_a_mistake_ends_the_experiment_with_one_message_and_no_folder(experiment, tmp_path):
    printed = experiment("borra2020_mi", "dataset=physionet_mi", f"dataset.root={tmp_path}", status=2)
    assert printed.count("holds neither") == printed.count("Job ") == 1 and not (tmp_path / "out").exists()


def test_runs_are_never_ignored_in_silence(train):
    assert "only in the file of one experiment" in train.refused("runs=[{model:eegnet}]")


@pytest.mark.slow
@pytest.mark.draws_comparison
def test_finger_flexion_is_set_against_the_competitions_winner(experiment, tmp_path):
    rng = np.random.default_rng(0)
    for subject in (1, 3):
        arrays = {
            name: rng.standard_normal((15_000, n)) for name, n in (("train_data", 4), ("test_data", 4), ("train_dg", 5))
        }
        savemat(tmp_path / f"sub{subject}_comp.mat", arrays)
        savemat(tmp_path / f"sub{subject}_testlabels.mat", {"test_dg": rng.standard_normal((15_000, 5))})
    _, tests, page = experiment(
        "petrosyan2021", f"dataset.root={tmp_path}", "model.n_branches=2", "explain=none", *BRIEF
    )
    table = pd.read_csv(tmp_path / "out/tables/published_0.csv").set_index(["subject", "target"])
    assert table.loc[(3, "index"), ["published", "winner"]].tolist() == [0.48, 0.46] and len(table) == 10
    expected = stats.mannwhitneyu(table["measured"], table["winner"]).pvalue
    assert tests.set_index("b").loc["winner", "p"] == pytest.approx(expected) and "2 of 3" in page


def papers_data(name):
    return yaml.safe_load((CONF / f"experiment/{name}.yaml").read_text())["paper"]


def test_the_copied_tables_give_the_papers_own_summaries():
    fingers = papers_data("petrosyan2021")["data"]["bciiv_4"]["by_subject"]
    row = mann_whitney(*(np.ravel(list(fingers[name].values())) for name in ("published", "winner")))
    assert (row["statistic"], row["p"] / 2) == (103, pytest.approx(0.3543, abs=1e-4))  # the paper's p is one-sided
    paper = papers_data("ieracitano2020")
    for name, data in paper["data"].items():
        mean = np.mean(list(data["by_subject"]["published"].values()))
        assert mean == pytest.approx(paper["published"][name]["source_cnn"], abs=1e-4)


def test_a_run_is_tested_against_the_first_with_its_model_or_else_the_main_one():
    def run(model, family=None, **more):
        return {"model.name": model, "stats.family": family, **more}

    runs = {"a": run("a"), "b": run("b", "models"), "a cropped": run("a", "crops"), "b cropped": run("b", "crops")}
    assert planned_families(runs) == {"models": [("a", "b")], "crops": [("a", "a cropped"), ("b", "b cropped")]}
    assert planned_families(runs | {"stranger": run("c")}) is None


def test_cropped_training_is_compared_with_whole_trials_of_the_same_window():
    def run(tmax, sampling, family):
        return {"model.name": "a", "dataset.tmax": tmax, "sampling.name": sampling, "stats.family": family}

    runs = {
        "main": run(2.5, "whole", None),
        "long": run(4, "whole", "windows"),
        "crops": run(4, "cropped", "samplings"),
    }
    assert planned_families(runs) == {"windows": [("main", "long")], "samplings": [("long", "crops")]}


@pytest.mark.parametrize("model", ["shallow_convnet", "deep_convnet"])
def test_the_convnets_keep_their_max_norm(train, model):
    run = train(f"model={model}", "training.lr=0.3", "training.validation=0", "dataset.subjects=[1]")
    weights = load_decoder(next(run.glob("decoders/*.safetensors"))).model.parameters()
    *convolutions, dense = [weight.flatten(1).norm(dim=1).max().item() for weight in weights if weight.ndim > 1]
    assert convolutions[0] <= 2 and dense == pytest.approx(0.5, abs=1e-4)  # the short first kernels stay inside
    assert convolutions[1:] == pytest.approx([2] * len(convolutions[1:]), abs=1e-4)


def test_a_trial_around_a_second_event_takes_the_first_ones_class_and_baseline():
    events = [(3, "a"), (6, "back"), (10, "b"), (17, "a"), (20.5, "back")]
    ramp = Onset(event="back").align(recording(np.arange(2400.0), events=events), ["a", "b"])
    steps = with_baseline_of_first_event([Baseline(start=-1, stop=0)])
    task = ClassTask(classes=(("a", ("a",)), ("b", ("b",))), tmin=-2, tmax=0)
    spans, fates = choose_trials(corrected := steps[0].apply(ramp), task)
    assert [corrected.signal[0, span.start] for span in spans] == [400 - 249.5, 1850 - 1649.5]
    assert fates[1, "have no second event"] == 1


@pytest.mark.slow
def test_the_return_is_tested_against_the_forward_decoder_on_own_files(experiment, tmp_path):
    for subject in (1, 2, 3):
        raw = raw_with_classes(subject, ["T1", "T2"] * 10, gap=7.0)
        raw.annotations.append(raw.annotations.onset + 3.5, 0, "back")
        raw.annotations.onset[:] += 1
        save(raw, tmp_path / f"s{subject}.fif")
    keys = {
        "defaults": ["files"],
        "root": str(tmp_path),
        "pattern": "s{subject}.fif",
        "classes": {"a": "T1", "b": "T2"},
    }
    (tmp_path / "forward.yaml").write_text(yaml.safe_dump(keys | {"tmin": -3, "tmax": 2}))
    (tmp_path / "back.yaml").write_text(yaml.safe_dump(keys | {"tmin": -2, "tmax": 0, "onset": {"event": "back"}}))
    files = f"dataset={tmp_path}/forward.yaml,{tmp_path}/back.yaml"
    tests = experiment("fraternali2026", "-m", files, "split.n_folds=2", *BRIEF[:2])[1]
    occluded = pd.read_csv(tmp_path / "out/0/explain/occlusion.csv").query(
        "interval == 'execution' and true == predicted"
    )
    back = scores(tmp_path / "out/1", "balanced_accuracy").groupby("subject")["value"].mean()
    expected = stats.ttest_rel(occluded.groupby("subject")["share"].mean(), back).pvalue
    assert tests.set_index("family").loc["return against forward preparation", "p"] == pytest.approx(expected)
    ersp = pd.read_csv(tmp_path / "out/0/stats.csv").query("metric == 'ersp alpha'")
    assert ersp.groupby("family").size().tolist() == [4] * 10


@pytest.mark.slow
def test_each_target_can_have_its_own_network(train):
    keys = [
        "dataset=sim_pursuit",
        "dataset.n_subjects=1",
        "dataset.n_train=3",
        "dataset.n_test=1",
        "dataset.duration=8",
    ]
    keys += ["dataset.channels=[C3,C4,Cz]", "model=envelope_net", "explain=default", "explain.max_windows=8"]
    shared, apart = train(*keys), train(*keys, "training.per_target=true", "figures=true")
    networks = load_decoder(next(apart.glob("decoders/*.safetensors"))).model
    together = load_decoder(next(shared.glob("decoders/*.safetensors"))).model
    *front, weights, biases = (parameter.numel() for parameter in together.parameters())
    assert len(networks) == 4 and summary(apart)["n_parameters"] == 4 * sum(front) + weights + biases
    assert set(pd.read_csv(apart / "explain/branches.csv")["branch"].str.split().str[0]) == {"px", "py", "vx", "vy"}


@pytest.mark.slow
def test_the_monte_carlo_study_ends_in_a_report(experiment, tmp_path):
    experiment("petrosyan2021_simulation_small", "dataset.n_subjects=1", "dataset.duration=20", *BRIEF)
    table = pd.read_csv(tmp_path / "out/tables/pattern_recovery.csv")
    assert len(table) == 5 and table["true"].between(0.5, 1).all()


def test_class_scores_are_scikit_learns(train):
    run = train("model=riemann_lr")
    found, predicted = (
        pd.read_csv(run / "class_scores.csv").query("subject == 1"),
        predictions(run).query("subject == '1'"),
    )
    expected = classification_report(predicted["true"], predicted["predicted"], output_dict=True, zero_division=0)
    assert list(found) == list(scores(run))
    for name, metric, value in found.query("metric != 'auc'")[["target", "metric", "value"]].to_numpy():
        assert value == pytest.approx(expected[name][metric.replace("f1", "f1-score")])
