import json
import shutil

import optuna
import pytest
import yaml

from eegbench import load_run
from eegbench.cli import main
from tests.helpers import QUICK, TINY_SIMULATION, summary
from tests.trust.gifts import EXAMPLE, module_with_marker, received_run

CALLBACK = {
    "callbacks": {
        "mark": {"_target_": "pathlib.Path.touch", "_args_": [{"_target_": "pathlib.Path", "_args_": ["marker"]}]}
    }
}
PIPELINE = {
    "_target_": "sklearn.pipeline.make_pipeline",
    "_args_": [{"_target_": "mne.decoding.Vectorizer"}, {"_target_": "sklearn.linear_model.LogisticRegression"}],
}


def refused(capsys, *arguments):
    assert main(["train", *map(str, arguments)]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    return message


@pytest.mark.parametrize(
    "command",
    ["gift/config.yaml", "gift/copy.yaml", "--config-path gift", "-cd gift -cn copy", "experiment=gift/config.yaml"],
)
def test_hydra_runs_no_callback_of_a_stored_config(tmp_path, capsys, command):
    gift = received_run(tmp_path / "gift", hydra=CALLBACK)
    shutil.copy(gift / "config.yaml", gift / "copy.yaml")
    assert "sets hydra.callbacks" in refused(capsys, *command.split(), "dry_run=true")
    assert not (tmp_path / "marker").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"hydra": {"job": {"env_set": {"MARKER": "1"}}}}, "hydra.job"),
        ({"hydra": {"sweeper": {"params": {"home": "marker"}}}}, "hydra.sweeper"),
        ({"hydra": {"searchpath": ["gift"]}}, "hydra.searchpath"),
        ({"defaults": ["_self_", "../gift/more"]}, "the default"),
        ({"defaults": ["_self_", {"override hydra/launcher": "joblib"}]}, "the default"),
        ({"compute": {"sbatch": {"output": "marker"}}}, "compute.sbatch"),
        ({"compute": {"sbatch": {"account": "lab\ntouch marker"}}}, "compute.sbatch"),
        ({"compute": {"partition": "short\ntouch marker"}}, "compute.partition"),
        ({"explain": {"bands": {"a/../../marker": [8, 12]}}}, "explain.bands"),
        ({"model": PIPELINE | {"memory": "marker"}}, "may be a file"),
        ({"model": PIPELINE | {"memory": b"marker"}}, "only text"),
        ({"model": PIPELINE, "select": {"options": {"memory": [None, "marker"]}}}, "may be a file"),
    ],
)
def test_keys_that_would_run_or_write_are_refused(tmp_path, capsys, changes, message):
    assert message in refused(capsys, received_run(tmp_path / "gift", **changes) / "config.yaml")
    assert [path.name for path in tmp_path.iterdir()] == ["gift"]


@pytest.mark.parametrize("group", ["model", "dataset"])
def test_a_module_beside_a_stored_config_is_not_imported(tmp_path, capsys, group):
    gift = received_run(tmp_path / "gift", **{group: {"_target_": "their_code.Net"}})
    marker = module_with_marker(gift, "their_code")
    assert "--trust their_code" in refused(capsys, gift / "config.yaml", "dry_run=true") and not marker.exists()
    if group == "model":
        assert main(["train", "gift/config.yaml", "--trust", "their_code", "dry_run=true"]) == 0


def test_a_stored_config_chooses_no_folder_and_reads_no_variable(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("MARKER", "secret")
    compute = {"workers": 1, "sbatch": {"account": "lab", "gres": "gpu:1"}}
    tracking = {"enabled": False, "experiment": "${oc.env:MARKER}"}
    received_run(tmp_path / "gift", home="their_home", out="their_out", compute=compute, tracking=tracking)
    assert main(["train", "gift/config.yaml"]) == 0 and "not known as yours" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["gift", "outputs"]
    (run,) = (tmp_path / "outputs/runs").iterdir()
    assert load_run(run).config["tracking"] == tracking


def test_the_users_own_run_reruns_with_its_home_model_and_source(train, tmp_path, new_program):
    module_with_marker(tmp_path / "code", "mine_net")
    source = "from eegbench.data.simulators.imagery import SimImagery\nclass Mine(SimImagery):\n    pass\n"
    (tmp_path / "code/mine_source.py").write_text(source)
    (tmp_path / "code/net.yaml").write_text("_target_: mine_net.Net")
    (tmp_path / "code/data.yaml").write_text("{defaults: [sim_imagery, _self_], _target_: mine_source.Mine}")
    run = train("model=code/net.yaml", "dataset=code/data.yaml", *TINY_SIMULATION)
    new_program()
    assert main(["train", str(run / "config.yaml"), "out=again"]) == 0
    assert summary(tmp_path / "again")["fits"]["trained"] == 0 and not (tmp_path / "outputs").exists()


def test_a_whole_config_of_the_users_keeps_all_its_powers(tmp_path, monkeypatch):
    monkeypatch.setenv("MARKER", "from_variable")
    module_with_marker(tmp_path / "code", "mine_net")
    config = yaml.safe_load((EXAMPLE / "config.yaml").read_text())
    config |= {"model": {"_target_": "mine_net.Net"}, "select": {}, "home": "mine", "out": "${oc.env:MARKER}"}
    config["training"]["max_epochs"] = 1
    (tmp_path / "code/study.yaml").write_text(yaml.safe_dump(config))
    assert main(["train", "code/study.yaml"]) == 0
    assert summary(tmp_path / "from_variable")["model"] == "Net" and (tmp_path / "mine/store").is_dir()


def test_a_database_sets_no_key_outside_the_space(tmp_path, capsys):
    storage = f"sqlite:///{tmp_path / 'theirs.db'}"
    homes = {"home": optuna.distributions.CategoricalDistribution(["marker"])}
    waiting = optuna.trial.create_trial(
        state=optuna.trial.TrialState.WAITING, params={"home": "marker"}, distributions=homes
    )
    optuna.create_study(storage=storage, study_name="theirs", direction="maximize").add_trial(waiting)
    search = ["experiment=search", "model=eegnet", "model.depth=1,2", "hydra.sweeper.n_trials=1"]
    theirs = [f"hydra.sweeper.storage={storage}", "hydra.sweeper.study_name=theirs"]
    assert main(["train", *QUICK, *TINY_SIMULATION, *search, *theirs]) == 2
    assert "outside the search space" in capsys.readouterr().err and not (tmp_path / "marker").exists()


def test_a_sweep_logs_to_no_home_that_an_earlier_run_names(train, tmp_path):
    gift = received_run(tmp_path / "gift", home="marker", tracking={"enabled": True})
    (tmp_path / "sweep").mkdir()
    (tmp_path / "sweep/earlier_jobs.json").write_text(json.dumps([str(gift)]))
    train("-m", "model=riemann_lr", "out=sweep")
    assert len(summary(tmp_path / "sweep")["runs"]) == 2 and not (tmp_path / "marker").exists()


@pytest.mark.parametrize(
    ("entry", "message"),
    [("other.yaml", "in strategy.pretrain_on"), ({"name": "a", "_target_": "pathlib.Path"}, "pathlib.Path")],
)
def test_the_borrowed_sets_of_a_stored_config_are_checked_as_its_own_is(tmp_path, capsys, entry, message):
    gift = received_run(tmp_path / "gift", strategy={"name": "pretrained", "pretrain_on": [entry]})
    assert message in refused(capsys, gift / "config.yaml", "dry_run=true")
