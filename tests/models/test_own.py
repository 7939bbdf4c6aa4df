from pathlib import Path

import pandas as pd
import pytest

import eegbench
from eegbench.errors import UserError
from eegbench.models import ModelSpec, Shape
from tests.helpers import summary

EXAMPLES = Path(__file__).parents[2] / "examples"
STRONG = ["dataset.effect=3", "dataset.n_trials=24", "training.max_epochs=30", "training.lr=0.02", "preprocess=smr"]


@pytest.mark.parametrize("name", ["my_network", "my_pipeline"])
def test_the_examples_learn_and_load(train, name):
    run = train(f"model={EXAMPLES / name}.yaml", "explain=default", *STRONG)
    assert summary(run)["model"] == name and summary(run)["scores"]["accuracy"] > 0.8
    assert eegbench.load_decoder(run / pd.read_csv(run / "decoders/index.csv")["path"][0]).outputs[0] == "left_hand"


def test_a_config_folder_with_layers_named_in_yaml(train, tmp_path):
    (tmp_path / "conf/model").mkdir(parents=True)
    (tmp_path / "conf/model/flat.yaml").write_text(
        "name: flat\n_target_: torch.nn.Sequential\n"
        "_args_: [{_target_: torch.nn.Flatten}, {_target_: torch.nn.LazyLinear, out_features: 2}]\n"
    )
    assert summary(train(f"--config-dir={tmp_path / 'conf'}", "model=flat"))["n_parameters"] == 22 * 320 * 2 + 2


def test_a_function_of_ones_own_and_a_change_to_its_code(train, tmp_path):
    code = "from torch import nn\ndef make(n_chans, n_times, n_outputs):\n"
    code += "    return nn.Sequential(nn.Flatten(), nn.Linear(n_chans * n_times, n_outputs))\n"
    (tmp_path / "own_factory.py").write_text(code)
    (tmp_path / "m.yaml").write_text("_target_: own_factory.make")
    trained = [summary(train(f"model={tmp_path}/m.yaml"))["fits"]["trained"] for _ in range(2)]
    (tmp_path / "own_factory.py").write_text(code + "# changed\n")
    assert [*trained, summary(train(f"model={tmp_path}/m.yaml"))["fits"]["trained"]] == [2, 0, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("_target_: nowhere.Net", "Cannot import nowhere.Net"),
        ("_target_: torch.nn.Flatten", r"must give (batch, 2)"),
        ("{_target_: torch.nn.Linear, in_features: 3, out_features: 2}", "fails for 22 channels"),
        ("_target_: sklearn.linear_model.Ridge", "cannot do classification"),
        ("n_maps: 3", "_target_ must name a class"),
        ("a: [", "not valid YAML"),
    ],
)
def test_mistakes_in_a_model_file(train, tmp_path, content, message):
    (tmp_path / "m.yaml").write_text(content)
    assert message in train.refused(f"model={tmp_path}/m.yaml")


@pytest.mark.parametrize("target", ["os.getcwd", "pathlib.Path", "numpy.load", "eegbench.cli.main"])
def test_a_spec_cannot_call_other_code(target):
    nested = {"_args_": [{"_target_": target}]}
    for spec in (ModelSpec(target=target), ModelSpec(target="torch.nn.Sequential", options=nested)):
        with pytest.raises(UserError, match=r"neither an nn\.Module"):
            spec.build(Shape(n_chans=2, n_times=10, n_outputs=2, sfreq=10))
