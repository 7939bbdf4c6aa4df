"""How an experiment, its runs and the command line override each other."""

import pytest

from eegbench.errors import UserError
from eegbench.launch.arguments import split_arguments
from eegbench.launch.runs import plan_runs, search_of_experiment
from eegbench.results.config_file import write_config_file

MINE = "defaults: [files, _self_]\nroot: data\npattern: x\nclasses: {a: T1, b: T2}\n"


def values(configs, key):
    group, name = key.split(".")
    return [config[group][name] for config in configs]


@pytest.mark.parametrize("usual", ["", "defaults: [override /dataset: bids]\n"])
def test_the_runs_keep_their_keys_on_another_data_set(composed, capsys, usual):
    study = usual + "runs:\n  - {model: [riemann_lr, ridge], dataset.sessions: [pre, post]}"
    configs = composed("experiment=study.yaml", "dataset=mine.yaml", study=study, mine=MINE)
    assert values(configs, "dataset.sessions") == ["pre", "post"] * 2
    assert "command line" not in capsys.readouterr().err


def test_files_are_choices_anywhere_in_an_experiment(composed, tmp_path, capsys):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/near.yaml").write_text(MINE)
    (tmp_path / "lab/study.yaml").write_text(
        "dataset: near.yaml\nmodel: riemann_lr\nmodel.c: 3\nruns: [{}, {dataset: [mine.yaml, near.yaml], seed: 1}]"
    )
    configs = composed("experiment=lab/study.yaml", mine=MINE)
    assert values(configs, "dataset.name") == ["near", "mine", "near"] and values(configs, "model.c") == [3] * 3
    assert "Job 1: dataset=mine.yaml seed=1" in capsys.readouterr().err


def test_a_run_may_nest_its_keys_and_empty_a_list_and_its_classes_replace_the_others(composed):
    study = "defaults: [override /dataset: mine.yaml]\ndataset: {classes: {c: T3, d: T4}}\n"
    study += "runs: [{dataset: {tmax: 1, exclude: []}}, {dataset.classes: {e: T5, f: T6}}]"
    first, second = composed("experiment=study.yaml", study=study, mine=MINE + "exclude: [Cz]")
    assert (first["dataset"]["tmax"], first["dataset"]["exclude"], list(first["dataset"]["classes"])) == (
        1,
        [],
        ["c", "d"],
    )
    assert second["dataset"]["classes"] == {"e": "T5", "f": "T6"}


def test_a_models_options_stay_with_that_model_and_what_goes_is_told(composed, capsys):
    study = "runs: [{model: riemann_lr, model.c: [2, 3]}, {model: eegnet, model.depth: 4}]"
    configs = composed("experiment=study.yaml", "model=riemann_lr", study=study)
    assert values(configs, "model.c") == [2, 3, 1]
    assert (
        "sets model=riemann_lr, so the experiment's runs go without model=eegnet, model.depth=4."
        in capsys.readouterr().err
    )


def notes(*words):
    return " ".join(plan_runs(split_arguments(words)[1]).notes)


@pytest.mark.parametrize(
    ("study", "word", "told"),
    [
        ("runs: [{seed: [1, 2]}]", "seed=3", "without seed=1, seed=2. The experiment's 2 runs become 1"),
        ("runs: [{preprocess.steps: [[scale]]}]", "preprocess=smr", "without preprocess.steps"),
        ("preprocess: {steps: [scale]}", "preprocess=smr", "sets preprocess.steps, and that holds over"),
        ("preprocess: {steps: [scale]}\nruns: [{preprocess: smr}]", "seed=1", "over what preprocess=smr has"),
        ("search: {space: {training.lr: 'choice(1,2)'}}", "model=eegnet", "search is left out"),
        ("search: {space: {training.lr: 'choice(1,2)'}}", "training.lr=3", "does not vary that"),
    ],
)
def test_each_setting_that_does_not_hold_is_told(tmp_path, study, word, told):
    (tmp_path / "study.yaml").write_text(study)
    assert told in notes(f"experiment={tmp_path / 'study.yaml'}", word)


def test_a_paper_says_nothing_until_it_is_changed():
    assert not any(notes(f"experiment={name}") for name in ("borra2020_mi", "borra2023_small", "fraternali2026_small"))
    assert "without dataset.tmax=4.0" in notes("experiment=borra2020_mi", "dataset=physionet_mi")


def test_runs_that_differ_only_in_their_explanations_are_both_run(composed):
    configs = composed("experiment=study.yaml", study="runs: [{explain: [none, default]}]")
    assert values(configs, "explain.enabled") == [False, True]


def test_a_search_needs_no_runs(composed, tmp_path):
    study = "search: {space: {training.lr: 'choice(1,2)'}}"
    (config,) = composed("experiment=study.yaml", "out=sweep", study=study)
    assert config["out"].endswith("0")  # a job of a sweep, after which the search starts
    assert "training.lr=choice(1,2)" in search_of_experiment(split_arguments(["experiment=study.yaml"])[1])


def test_the_command_line_tells_of_its_idle_words(composed, capsys):
    (config,) = composed("seed=1", "seed=2", "hydra/launcher=joblib")
    told = capsys.readouterr().err
    assert config["seed"] == 2 and "sets seed more than once" in told and "hydra/launcher had no effect" in told


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["experiment=study.yaml"], "sets out, which holds for all"),
        (["config.yaml", "study.yaml"], "one whole config"),
        (["config.yaml", "model=eegnet"], "holds all of its groups"),
        (["config.yaml", "experiment=recommended"], "holds all of its groups"),
    ],
)
def test_what_cannot_hold_is_refused(composed, tmp_path, words, message):
    write_config_file(composed()[0], tmp_path / "config.yaml")
    with pytest.raises(UserError, match=message):
        composed(*words, study="runs: [{out: here}]")


def test_a_stored_config_is_checked_as_the_run_will_get_it(composed, tmp_path):
    (config,) = composed()
    write_config_file(config | {"model._target_": "collections.Counter"}, tmp_path / "dotted.yaml")
    assert composed("experiment=dotted.yaml")[0]["model"] == config["model"]
    config["model"]["%%_target_"] = "collections.Counter"
    write_config_file(config, tmp_path / "encoded.yaml")
    with pytest.raises(UserError, match="--trust"):
        composed("encoded.yaml")
