"""The manual and the config agree with the code."""

import inspect
import re
from datetime import timedelta

import pytest
import yaml

from eegbench.audit.control_plan import Audit
from eegbench.cli import main
from eegbench.config import schema
from eegbench.explain.options import Explain
from eegbench.models import ModelSpec, spec_of
from eegbench.preprocess.pipeline import STEPS
from eegbench.protocol.strategies import Strategy
from eegbench.report.published import Paper, PaperData
from eegbench.runtime.compute import Compute
from eegbench.settings import CONF, PACKAGE, locate
from eegbench.stats.options import Baseline, Stats
from eegbench.training.options import Training
from tests.docs.manual import PAGES, ROOT, commands

MANUAL = "\n".join(page.read_text() for page in PAGES)
WORDS = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", MANUAL))))
SOURCE = "\n".join(path.read_text() for path in PACKAGE.rglob("*.py"))
CHOICES = {
    group.name: sorted(path.stem for path in group.glob("*.yaml")) for group in sorted(CONF.iterdir()) if group.is_dir()
}
NEEDED = {"bids": "root=. classes={a:a,b:b}", "bciiv_4": "root=.", "moabb": "code=BNCI2014_001"}
NEEDED |= dict.fromkeys(["files", "arrays"], "root=. pattern=a classes={a:a,b:b}")


@pytest.fixture
def checked(monkeypatch, tmp_path):
    """Runs stop once their config is checked."""
    studies = []
    monkeypatch.setattr("eegbench.study.run.run_study", lambda study, brief: studies.append(study) or timedelta())
    monkeypatch.setattr("shutil.which", lambda name: name)  # as if there were an sbatch
    monkeypatch.chdir(tmp_path)
    return studies


def test_every_choice_is_documented():
    assert {name for names in CHOICES.values() for name in names} - WORDS == set()


def combinations_of_all_choices():
    """Each data set and experiment alone, and the other groups side by side."""
    for name in CHOICES["dataset"]:
        yield [f"dataset={name}", *(f"dataset.{key}" for key in NEEDED.get(name, "").split())]
    for name in sorted(set(CHOICES["experiment"]) - {"search"}):
        # The small forms have the same runs, and study/test_papers.py runs those.
        yield [
            f"experiment={name}",
            *{"borra2023": [], "petrosyan2021": ["dataset.root=.", "runs=null"]}.get(name, ["runs=null"]),
        ]
    groups = sorted(set(CHOICES) - {"dataset", "experiment", "strategy"})
    for place in range(max(len(CHOICES[group]) for group in groups)):
        yield [f"{group}={CHOICES[group][place]}" for group in groups if place < len(CHOICES[group])]
    for name in CHOICES["strategy"]:
        yield [f"strategy={name}", *(["strategy.pretrain_on=[physionet_mi]"] if name == "pretrained" else [])]


@pytest.mark.parametrize("choices", list(combinations_of_all_choices()), ids=" ".join)
def test_every_choice_passes_the_schema(choices, checked):
    assert main(["train", *choices]) == 0 and checked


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
    kinds |= {"baseline/default": Baseline, "compute/local": Compute, "strategy/ws": Strategy}
    for name, kind in kinds.items():
        assert kind(**yaml.safe_load((CONF / f"{name}.yaml").read_text())) == kind(), name
    for path in (CONF / "model").glob("*.yaml"):
        if target := (options := yaml.safe_load(path.read_text())).get("_target_"):
            spec = spec_of(options["name"])
            required = {"cell": "gru"} if "cell" in options else {}
            assert ModelSpec(target=target, options=required).checked().options.items() <= spec.options.items(), path


def test_every_choice_that_a_command_names_exists():
    """test_commands.py runs only the first models of a long list."""
    words = [word.partition("=") for page in PAGES for command in commands(page) for word in command]
    named = {(group, name) for group, _, names in words if group in CHOICES for name in names.split(",")}
    assert {(group, name) for group, name in named if name not in CHOICES[group] and "." not in name} == set()


def test_links_and_named_tests_exist():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert all((ROOT / "tests" / name).exists() for name in re.findall(r"`(\w+/test_\w+\.py)`", MANUAL))
