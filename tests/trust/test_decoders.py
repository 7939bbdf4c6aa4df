import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from mne.decoding import CSP, Scaler, Vectorizer
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier, VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

from eegbench import UserError, load_decoder, load_run
from eegbench.cli import main
from tests.helpers import own_files
from tests.trust.gifts import decoder_in, module_with_marker, received_run, rewrite_decoder, saved_estimator

WEIGHTS = {"model/dense.weight": np.ones((2, 3), np.float32), "model/dense.bias": np.ones(2, np.float32)}
LOGISTIC = {"target": "sklearn.linear_model.LogisticRegression"}


@pytest.fixture
def gift(tmp_path):
    return received_run(tmp_path / "downloads/gift")


def network_decoder(run, target):
    """The run's decoder, made one of the network that `module_with_marker` writes."""
    return rewrite_decoder(decoder_in(run), WEIGHTS, model={"target": target})


@pytest.mark.parametrize("place", ["downloads/gift", "downloads/gift/decoders", "."])
def test_a_module_that_came_along_is_not_imported(gift, tmp_path, place):
    marker = module_with_marker(tmp_path / place, "their_net")
    sys.path.insert(0, str(tmp_path / place))  # as Python does for the folder of a script or a notebook
    with pytest.raises(UserError, match="lies with that file or in the current folder"):
        load_decoder(network_decoder(gift, "their_net.Net"))
    assert not marker.exists()


def test_a_run_under_a_folder_of_the_users_is_no_package(tmp_path):
    run = received_run(tmp_path / "project/their_run")
    marker = module_with_marker(run, "net")
    sys.path.append(str(tmp_path / "project"))
    with pytest.raises(UserError, match="lies with that file"):
        load_decoder(network_decoder(run, "their_run.net.Net"))
    assert not marker.exists()


@pytest.mark.parametrize("way", ["PYTHONPATH", "imported", "elsewhere", "argument", "variable"])
def test_the_users_own_or_allowed_model_loads(gift, tmp_path, monkeypatch, way):
    folder = tmp_path / "code" if way == "elsewhere" else gift
    module_with_marker(folder, "mine_net")
    if way in ("PYTHONPATH", "imported", "elsewhere"):
        sys.path.insert(0, str(folder))
    if way == "imported":
        __import__("mine_net")
    monkeypatch.setenv("PYTHONPATH", str(folder) if way == "PYTHONPATH" else "")
    monkeypatch.setenv("EEGBENCH_TRUST", "other,mine_net" if way == "variable" else "")
    decoder = load_decoder(network_decoder(gift, "mine_net.Net"), **{"trust": "mine_net"} if way == "argument" else {})
    assert type(decoder.model).__name__ == "Net"


def test_predict_takes_the_flag(gift, tmp_path, capsys):
    marker = module_with_marker(gift, "their_net")
    network_decoder(gift, "their_net.Net")
    own_files(tmp_path / "data", subjects=["1"], n_runs=1)
    command = ["predict", str(gift), "data/s1/r1.fif", "--out", "p.csv"]
    assert main(command) == 2 and "--trust their_net" in capsys.readouterr().err and not marker.exists()
    assert main([*command, "--trust", "their_net"]) == 0 and len(pd.read_csv("p.csv"))


def test_a_model_that_the_user_trained_loads_from_the_current_folder(train, tmp_path, new_program):
    module_with_marker(tmp_path, "mine_net")
    (tmp_path / "net.yaml").write_text("_target_: mine_net.Net")
    run = train("model=net.yaml")
    new_program()
    sys.path.insert(0, "")
    assert load_run(run).decoder(1).outputs == ["left_hand", "right_hand"]
    new_program()
    shutil.copytree(tmp_path / "home", tmp_path / "copy")  # as if it had come with the run
    shutil.rmtree(tmp_path / "home")
    (tmp_path / "copy").rename(tmp_path / "home")
    sys.path.insert(0, "")
    with pytest.raises(UserError, match="in the current folder"):
        load_run(run).decoder(1)


def test_an_installed_module_is_not_imported(gift, tmp_path):
    marker = module_with_marker(tmp_path / "lib/site-packages", "their_tool")
    sys.path.append(str(marker.parent))
    inner = {"_args_": [{"_target_": "their_tool.Net"}]}
    for model in (
        {"target": "their_tool.Net"},
        {"target": "torch.nn.Sequential", "options": inner},
        {"target": "torch.nn.Sequential", "options": {"_target_": "their_tool.Net"}},
        {"target": "torch.nn.Sequential", "candidates": [{"name": "a", "options": inner}]},
    ):
        with pytest.raises(UserError, match="not among the classes"):
            load_decoder(rewrite_decoder(decoder_in(gift), model=model))
    assert not marker.exists()


@pytest.mark.parametrize("target", ["eegbench.Classifier", "eegbench.models.own.Path", "sklearn.conftest.x"])
def test_a_known_prefix_is_not_enough(gift, target):
    with pytest.raises(UserError, match="not among the classes"):
        load_decoder(rewrite_decoder(decoder_in(gift), model={"target": target}))
    assert "sklearn.conftest" not in sys.modules


def test_a_function_of_the_users_gets_no_path(gift, tmp_path):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/mine_tools.py").write_text("def empty(name):\n    open(name, 'w').close()\n")
    sys.path.append(str(tmp_path / "code"))
    model = {"target": "mine_tools.empty", "options": {"name": "marker.txt"}}
    with pytest.raises(UserError, match="may be a file"):
        load_decoder(rewrite_decoder(decoder_in(gift), model=model))
    assert not (tmp_path / "marker.txt").exists()


def test_braindecode_is_not_taken_from_beside_the_file(gift, monkeypatch):
    monkeypatch.delitem(sys.modules, "braindecode", raising=False)
    marker = module_with_marker(gift, "braindecode")
    sys.path.insert(0, str(gift))
    model = {"target": "eegbench.models.braindecode_network.BraindecodeNetwork", "options": {"network": "Net"}}
    with pytest.raises(UserError, match="lies with that file"):
        load_decoder(rewrite_decoder(decoder_in(gift), model=model))
    assert not marker.exists()


def test_a_saved_estimator_holds_only_parts_of_a_model(gift):
    opens_files = saved_estimator(FunctionTransformer(np.memmap))
    with pytest.raises(UserError, match=r"numpy\.memmap"):
        load_decoder(rewrite_decoder(decoder_in(gift), opens_files, model=LOGISTIC))
    marker = module_with_marker(gift, "their_net")
    sys.path.insert(0, str(gift))
    renamed = saved_estimator(LogisticRegression(), "sklearn.linear_model._logistic", "their_net")
    with pytest.raises(UserError, match="lies with that file"):
        load_decoder(rewrite_decoder(decoder_in(gift), renamed, model=LOGISTIC))
    assert not marker.exists()


def test_usual_estimators_pass(gift):

    features = make_union(CSP(2), make_pipeline(Covariances(), TangentSpace()))
    voters = [
        RandomForestClassifier(2),
        HistGradientBoostingClassifier(max_iter=2),
        KNeighborsClassifier(),
        MLPClassifier(2, tol=1),
        CalibratedClassifierCV(SVC(), cv=2),
        GridSearchCV(LogisticRegression(), {"C": [1, 2]}, cv=KFold(2)),
    ]
    vote = VotingClassifier([(str(number), voter) for number, voter in enumerate(voters)])
    estimator = make_pipeline(Scaler(scalings="mean"), features, Vectorizer(), FunctionTransformer(np.tanh), vote)
    x = np.random.default_rng(0).normal(size=(20, 3, 50))
    arrays = saved_estimator(estimator.fit(x, [0, 1] * 10))
    decoder = load_decoder(rewrite_decoder(decoder_in(gift), arrays, model=LOGISTIC))
    assert decoder.model(x).argmax(1).tolist() == estimator.predict(x).tolist()


def test_a_description_that_does_not_fit_is_one_line(gift):
    with pytest.raises(UserError, match="does not suit its model"):
        load_decoder(rewrite_decoder(decoder_in(gift), model={"target": "eegbench.models.eegnet.EEGNet"}))
    with pytest.raises(UserError, match="is damaged"):
        load_decoder(rewrite_decoder(decoder_in(gift), shape="none"))


@pytest.mark.parametrize("path", ["../elsewhere.safetensors", "/elsewhere.safetensors"])
def test_the_index_lists_only_files_of_its_run(gift, path):
    (gift / "decoders/index.csv").write_text(f"subject,fold,path,repeat\n1,0,{path},0\n")
    with pytest.raises(UserError, match="not in the run's folder"):
        load_run(gift).decoder()


def test_stored_reader_options_write_no_file(gift, tmp_path):
    own_files(tmp_path / "data", subjects=["1"], n_runs=1)
    (tmp_path / "thesis.txt").write_text("mine")
    rewrite_decoder(decoder_in(gift), reading={"reader_options": {"preload": "thesis.txt"}})
    assert main(["predict", str(gift), "data/s1/r1.fif", "--out", "p.csv"]) in (0, 2)
    assert (tmp_path / "thesis.txt").read_bytes() == b"mine"
