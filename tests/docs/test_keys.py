"""The manual and the config agree with the code."""

import inspect
import re

import pytest
import yaml

from eegbench.audit.controls import Audit
from eegbench.cli import main
from eegbench.config import schema
from eegbench.explain.options import Explain
from eegbench.models import ModelSpec, spec_of
from eegbench.preprocess.pipeline import STEPS
from eegbench.protocol.strategies import Strategy
from eegbench.report.published import Paper, PaperData
from eegbench.runtime.compute import Compute
from eegbench.settings import CONF, PACKAGE, locate
from eegbench.stats.options import Stats
from eegbench.training.options import Training
from tests.docs.manual import PAGES, ROOT, blocks, commands

MANUAL = "\n".join(page.read_text() for page in PAGES)
WORDS = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", MANUAL))))
SOURCE = "\n".join(path.read_text() for path in PACKAGE.rglob("*.py"))
CHOICES = [f"{path.parent.name}={path.stem}" for path in sorted(CONF.glob("*/*.yaml"))]


@pytest.fixture
def checked(monkeypatch, tmp_path):
    """Runs stop once their config is checked."""
    studies = []
    monkeypatch.setattr("eegbench.study.run.run_study", studies.append)
    monkeypatch.setattr("shutil.which", lambda name: name)  # as if there were an sbatch
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    return studies


@pytest.mark.parametrize("choice", [choice for choice in CHOICES if choice != "experiment=search"])
def test_every_choice_is_documented_and_passes_the_schema(choice, checked):
    assert choice.partition("=")[2] in WORDS
    needed = {"files": "root=. pattern=a classes={a:a,b:b}", "bids": "root=. classes={a:a,b:b}", "bciiv_4": "root=."}
    needed |= {"arrays": needed["files"], "moabb": "code=BNCI2014_001"}
    more = [f"dataset.{key}" for key in needed.get(choice.removeprefix("dataset="), "").split()]
    more += ["dataset.root=."] * (choice == "experiment=petrosyan2021")
    more += ["runs=null"] * (choice.endswith("_small") or choice == "experiment=borra2020_me")  # checked elsewhere
    assert main(["train", choice, *more]) == 0 and checked


def keys_in(node):
    for key, value in node.items():
        yield key
        if key in ("augment", "tracking"):
            yield from keys_in(value)


def test_every_key_is_documented_and_used():
    files = [path for path in CONF.rglob("*.yaml") if path.parent.name != "experiment"]
    keys = {key for path in files for key in keys_in(yaml.safe_load(path.read_text()))} - {"defaults", "_target_"}
    keys |= {key for kind in (*STEPS.values(), Paper, PaperData) for key in kind.model_fields}
    assert keys - WORDS == set()
    options = set()
    for path in (CONF / "model").glob("*.yaml"):
        if target := yaml.safe_load(path.read_text()).get("_target_"):
            code = inspect.getsource(locate(target).__init__)
            options |= {
                name
                for name in inspect.signature(locate(target)).parameters
                if len(re.findall(rf"\b{name}\b", code)) > 1
            }
    assert {key for key in keys - options if not re.search(rf'\.{key}\b|"{key}"', SOURCE)} == set()
    assert set(schema._TopLevel.model_fields) <= keys | {path.name for path in CONF.iterdir()}
    assert set(STEPS) <= WORDS


def test_defaults_in_the_code_are_those_of_the_config():
    kinds = {"training/default": Training, "explain/default": Explain, "audit/default": Audit, "stats/default": Stats}
    kinds |= {"compute/local": Compute, "strategy/ws": Strategy}
    for name, kind in kinds.items():
        assert kind(**yaml.safe_load((CONF / f"{name}.yaml").read_text())) == kind(), name
    for path in (CONF / "model").glob("*.yaml"):
        if target := (options := yaml.safe_load(path.read_text())).get("_target_"):
            spec = spec_of(options["name"])
            required = {"cell": "gru"} if "cell" in options else {}
            assert ModelSpec(target=target, options=required).checked().options.items() <= spec.options.items(), path


@pytest.mark.parametrize("command", [c for page in PAGES for c in commands(page) if c[0] == "train"], ids=" ".join)
def test_every_command_is_accepted_as_written(command, checked, monkeypatch, tmp_path):
    (tmp_path / "my_data.yaml").write_text(blocks(ROOT / "docs/own-data.md", "yaml")[0])
    if "experiment=search" in command:
        monkeypatch.setattr("eegbench.train.train", lambda config: 0.5)
    elif any(word.endswith("_small") for word in command):
        command = [*command, "runs=null"]  # study/test_papers.py runs them
    assert main([word for word in command if "launcher" not in word]) == 0


def test_links_and_named_tests_exist():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert all((ROOT / "tests" / name).exists() for name in re.findall(r"`(\w+/test_\w+\.py)`", MANUAL))
