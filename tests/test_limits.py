import numpy as np
import pytest

from eegbench.limits import MOST
from tests.docs.manual import ROOT
from tests.helpers import own_files


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["model.n_kernels=10000000"], "over the limit of 65,536"),
        (["stats.shuffles=10000000"], "over the limit of 10,000"),
        (["strategy.repeats=100000000"], "over the limit of 1,000"),
        (["strategy.repeats=1000", "stats.shuffles=10000"], "20,002,000 fits"),
        (["model=shallow_convnet", "model.n_maps=60000"], "GB of memory"),
        (["-m", "seed=range(0,1000000000)"], "1,000,000,000 runs"),
        (["preprocess.steps=[{step:bandpass,low:1,order:100000}]"], "less than or equal to 32"),
        (["preprocess.steps=[{step:resample,sfreq:1e10}]"], "GB of memory"),
    ],
)
def test_a_size_that_cannot_work_is_refused(train, overrides, words):
    assert words in train.refused(*overrides)


@pytest.mark.parametrize(
    "text",
    [
        "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)),
        "a: &a [*a]",
        "a: " + "[" * 5000 + "]" * 5000,
        "a0: x\n" + "".join(f"a{n + 1}: {f'${{.a{n}}}' * 9}\n" for n in range(12)),
    ],
    ids=["aliases", "itself", "depth", "interpolations"],
)
def test_a_yaml_file_that_stands_for_too_much(train, tmp_path, text):
    (tmp_path / "a.yaml").write_text(text)
    assert "a.yaml" in train.refused(f"dataset={tmp_path}/a.yaml")


def test_a_small_file_that_unpacks_to_too_much(train, tmp_path, monkeypatch):
    monkeypatch.setattr("eegbench.memory.total_memory", lambda: 10**8)
    np.savez_compressed(tmp_path / "a.npz", x=np.zeros((8, 10**6)))
    assert (tmp_path / "a.npz").stat().st_size < 10**5
    keys = ["dataset=arrays", f"dataset.root={tmp_path}", "dataset.pattern=a.npz", "dataset.classes={a:a,b:b}"]
    assert "Reading a.npz would need" in train.refused(*keys)


def test_a_channel_that_no_file_has(train, tmp_path):
    assert "Did you mean C3?" in train.refused(*own_files(tmp_path / "data"), "dataset.exclude=[C33]")


def test_the_manual_states_each_limit():
    rows = [line for line in (ROOT / "docs/configuration.md").read_text().splitlines() if line.startswith("|")]
    assert [
        key for key, most in MOST.items() if not any(f"`{key}`" in row and f"| {most:,} |" in row for row in rows)
    ] == []
