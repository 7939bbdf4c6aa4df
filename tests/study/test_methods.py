"""The methods text leaves out nothing that bears on a result, and cites only what its BibTeX file holds."""

import copy
import inspect
import re
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

import pytest
import yaml
from pydantic import BaseModel, TypeAdapter, ValidationError

from eegbench.audit.control_plan import CONTROLS, Audit
from eegbench.cli import main
from eegbench.decoder.adaptation import MEMORY
from eegbench.explain.methods import METHODS
from eegbench.explain.options import Explain
from eegbench.fitting.borrowing import _LEAST_TRUST
from eegbench.live.options import Live
from eegbench.models import Shape
from eegbench.preprocess.pipeline import STEPS
from eegbench.protocol.splits import SPLITS
from eegbench.protocol.strategies import Strategy
from eegbench.report.methods import analyses
from eegbench.report.methods.document import FURTHER_SETTINGS, methods_of
from eegbench.report.methods.models import MODELS
from eegbench.report.methods.references import references
from eegbench.report.methods.steps import step_sentence
from eegbench.results.run_folder import RunFolder
from eegbench.results.summary import AuditResult, ControlResult, ExplainResult, LiveResult
from eegbench.scans.options import Scan
from eegbench.settings import CONF, PACKAGE, braindecode_choice, locate, read_choice
from eegbench.stats.options import Baseline, Stats
from eegbench.training.options import Training
from eegbench.training.sampling import Sampling
from eegbench.training.selection import Select
from tests.helpers import QUICK, TINY_SIMULATION, own_files

ROOT = Path(__file__).parents[2]
HOW_TO_MEND = "State them in eegbench/report/methods/; CONTRIBUTING.md says where."
# The text states what came of these, which other tests check.
AS_THEY_CAME_OUT = {
    "dataset": {"subjects", "usual_classes", "targets"},
    "sampling": {"window", "stride", "least_windows", "longest_window"},
    "explain": {"enabled", "methods"},
    "live": {"enabled"},
    "strategy": {"pretrain_on", "pretrain_classes", "grouped_from"},
}
NO_BEARING = {"dataset": {"root"}, "stats": {"family", "all_pairs"}, "matrix": {"components", "channels", "removed"}}
PROBES = [
    *(True, False, 3, 7, 101, 103, 0.31, 0.37, "zq", "zr", [3, 7], [3, 9], [0.3, 0.4], [0.3, 0.5],),
    *([[3, 7]], [[3, 9]], ["trials"], ["times"], {"zq": "eog"}, {"zr": "eog"}, {"zq": [3, 7]}, {"zr": [3, 7]}),
    *({"zq": {"velocity": "a"}}, {"zq": {"speed": "a"}}, [3, 7, 9], [3, 7, 8], [{"zq": 3}], [{"zr": 3}]),
]  # fmt: skip


def parts_of(annotation):
    yield annotation
    for part in get_args(annotation) if get_origin(annotation) is not Literal else ():
        yield from parts_of(part)


def values_for(annotation):
    """All the choices of a key, or else two valid values."""
    choices = [choice for part in parts_of(annotation) if get_origin(part) is Literal for choice in get_args(part)]
    adapter, valid = TypeAdapter(annotation), []
    for probe in [*choices, *([choice] for choice in choices), *PROBES]:
        try:
            parsed = adapter.validate_python(probe)
        except ValidationError:
            continue
        is_truth_as_number = isinstance(probe, bool) and not isinstance(parsed, bool)
        if not is_truth_as_number and parsed not in [other for _, other in valid]:
            valid.append((probe, parsed))
    assert len(valid) > 1 or choices, f"Add two values of {annotation} to PROBES."
    return [probe for probe, _ in valid[: max(2, len(choices))]] + [None] * (len(valid) == 1)


def options_of(kind):
    """Each key's path with its values, also inside groups of keys."""
    for key, field in kind.model_fields.items():
        is_group = (part for part in (field.annotation, *get_args(field.annotation)) if inspect.isclass(part))
        if inner := next((part for part in is_group if issubclass(part, BaseModel)), None):
            yield from (((key, *path), values) for path, values in options_of(inner))
        else:
            yield (key,), values_for(field.rebuild_annotation())


def with_value(group, path, value):
    inner = with_value(group.get(path[0]) or {}, path[1:], value) if path[1:] else value
    return {**group, path[0]: inner}


@dataclass(frozen=True)
class Edited(RunFolder):
    """A finished run, as if its config and summary had been others."""

    edited_config: Any = None
    edited_record: Any = None

    @cached_property
    def config(self):
        return self.edited_config

    @cached_property
    def record(self):
        return self.edited_record

    def table(self, name):
        return None


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("methods")
    keys = [*QUICK, *TINY_SIMULATION, "model=riemann_lr", f"home={folder}", f"out={folder / 'run'}"]
    assert main(["train", *keys]) == 0
    return RunFolder(folder / "run")


def text_of(run, groups, **record):
    methods = methods_of(Edited(run.path, run.config | groups, run.record.model_copy(update=record)))
    assert FURTHER_SETTINGS not in dict(methods.paragraphs), f"{methods.plain()[-1]} {HOW_TO_MEND}"
    return "\n".join(methods.plain())


def unstated(options, texts):
    """The keys for which none of the `texts` tells all values apart."""
    return {
        ".".join(path)
        for path, values in options
        if not any(len({text(path, value) for value in values}) == len(values) for text in texts)
    }


def texts_with(run, name, bases, records):
    return [
        lambda path, value, base=base, record=record: text_of(run, {name: with_value(base, path, value)}, **record)
        for base in bases
        for record in records
    ]


def test_every_option_of_every_step_changes_its_sentence():
    for name, kind in STEPS.items():
        options = [(path, values) for path, values in options_of(kind) if path != ("step",)]
        needed = {"step": name} | {
            path[0]: values[0] for path, values in options if kind.model_fields[path[0]].is_required()
        }
        bases = [needed, needed | {path[0]: values[-1] for path, values in options}]
        texts = [lambda path, value, base=base: step_sentence(with_value(base, path, value)) for base in bases]
        assert unstated(options, texts) == NO_BEARING.get(name, set()), f"{name}. {HOW_TO_MEND}"
        assert not re.search("The step|further options", step_sentence(bases[1])), f"{name}. {HOW_TO_MEND}"


def test_every_model_is_described_with_all_its_options(run):
    for name in sorted(path.stem for path in (CONF / "model").glob("*.yaml")):
        base = read_choice("model", name)
        kind = locate(base["_target_"])
        assert kind.__name__ in MODELS or kind.__doc__, f"{name} needs a docstring."
        if "defaults:" in (CONF / "model" / f"{name}.yaml").read_text():
            continue
        hints = get_type_hints(kind.__init__, include_extras=True)
        keys = [key for key in inspect.signature(kind).parameters if key not in Shape.model_fields or key in base]
        options = [((key,), values_for(hints[key])) for key in keys]
        assert unstated(options, texts_with(run, "model", [base], [{"design": None}])) == set(), (
            f"{name}. {HOW_TO_MEND}"
        )


def test_every_key_of_every_data_set_changes_the_text(run):
    files = [yaml.safe_load(path.read_text()) for path in (CONF / "dataset").rglob("*.yaml")]
    for target in sorted({content["_target_"] for content in files if "_target_" in content}):
        kind = locate(target)
        base = {key: field.default for key, field in kind.model_fields.items() if not field.is_required()}
        base |= {"_target_": target, "name": "set", "pattern": "a", "code": "a"}
        base = {key: value for key, value in base.items() if key in ("_target_", *kind.model_fields)}
        pulses = {"target_sync": {"column": "a", "events": "b"}} if "target_sync" in base else {}
        bases = [base | pulses, *([base | {"onset": {"channels": "x"}}] if "onset" in base else [])]
        known = {"design": None, "simulated": kind.simulated, "outputs": ["zq", "zr"]}
        records = [known | {"continuous": value} for value in ([False, True] if "classes" in base else [True])]
        left = unstated(options_of(kind), texts_with(run, "dataset", bases, records))
        assert left <= AS_THEY_CAME_OUT["dataset"] | NO_BEARING["dataset"], f"{target}: {left}. {HOW_TO_MEND}"


GROUPS = {
    "strategy": (Strategy, [{}, {"sizes": [4]}]),
    "sampling": (Sampling, [{"name": "cropped"}]),
    "training": (Training, [{"steps": 9, "augment": {"noise": 1}}]),
    "select": (Select, [{"bands": [[8, 12]]}]),
    "stats": (Stats, [{"shuffles": 9}]),
    "baseline": (Baseline, [{}]),
    "audit": (Audit, [{}]),
    "explain": (Explain, [{}]),
    "live": (Live, [{}]),
}


@pytest.mark.parametrize("name", GROUPS)
def test_every_key_of_a_group_changes_the_text(run, name):
    kind, changes = GROUPS[name]
    everything = {
        "strategy": "tl_ws",
        "audit": AuditResult(flags=[], controls={"eyes": ControlResult(p=0.5)}),
        "explain": ExplainResult(methods=list(METHODS), meaningful={}),
        "live": LiveResult(detection_p=0.1),
        "baseline": type("Result", (), {"skipped": "", "is_the_decoder": False, "model": "ridge", "other_readers": []}),
    }
    network = {"design": run.record.design.model_copy(update={"is_network": True})}
    records = [everything | network, everything, everything | {"continuous": True}]
    records += [everything | {"live": LiveResult()}] if name == "live" else []
    bases = [kind().model_dump(mode="json") | change for change in changes]
    options = [(path, values) for path, values in options_of(kind) if path[0] not in AS_THEY_CAME_OUT.get(name, ())]
    assert unstated(options, texts_with(run, name, bases, records)) <= NO_BEARING.get(name, set()), HOW_TO_MEND


def test_every_split_and_its_keys_change_the_text(run):
    texts = set()
    for name, kind in SPLITS.items():
        base = kind(name=name).model_dump(mode="json")
        options = [(path, values) for path, values in options_of(kind) if path != ("name",)]
        assert unstated(options, texts_with(run, "split", [base], [{"design": None}])) == set(), HOW_TO_MEND
        texts.add(text_of(run, {"split": base}))
    assert len(texts) == len(SPLITS) and not any("were split by" in text for text in texts)


def test_no_key_of_a_scan_is_unknown_to_the_text(run):
    assert FURTHER_SETTINGS not in text_of(run, {"scan": dict.fromkeys(Scan.model_fields, 1)})


def test_every_control_and_explanation_has_its_words():
    assert {*CONTROLS, "time", "leak", "duplicate"} <= set(analyses.CONTROLS), HOW_TO_MEND
    assert set(METHODS) <= set(analyses.EXPLANATIONS), HOW_TO_MEND


def test_a_key_without_words_is_listed(run):
    config = copy.deepcopy(run.config) | {"novel": {"size": 3}}
    config["training"]["augment"]["warp"] = 0.2
    config["model"]["tint"] = "red"
    config["preprocess"]["steps"] = [{"step": "whiten", "strength": 2}]
    text = "\n".join(methods_of(Edited(run.path, config, run.record)).plain())
    assert all(part in text for part in ('novel = {"size": 3}', "training.augment.warp = 0.2", "tint = red"))
    assert "The step whiten. Its further options were strength = 2." in text


def test_the_references_are_those_that_phrases_cite():
    source = "".join(path.read_text() for path in (PACKAGE / "report/methods").glob("*.py"))
    cited = set(re.findall(r"[\[;]@(\w{2,})", source))
    assert cited <= set(references())
    for key, work in references().items():
        assert key in cited or f'"{key}"' in source, f"Nothing cites {key}."
        assert len(work.fields) == work.bibtex.count(" = ") >= 4 and work.bibtex.count("{") == work.bibtex.count("}")
    assert len({work.short() for work in references().values()}) == len(references())


def test_a_run_names_its_held_out_runs_and_has_the_works_that_it_cites(run):
    text, latex, bibtex = ((run.path / name).read_text() for name in ("methods.txt", "methods.tex", "references.bib"))
    assert "the test trials were those of runs 1 and 2 of session 2," in text
    assert "Butterworth band-pass filter from 4 to 40 Hz (IIR, design order 4), run forwards and backwards" in text
    assert "There were 64 trials (32 for each subject)" in text and "(Barachant et al., 2013)" in text
    keys = {key for citation in re.findall(r"\\citep\{(.*?)\}", latex) for key in citation.split(",")}
    assert keys == set(re.findall(r"(?m)^@\w+\{(\w+),", bibtex)) >= {"barachant2013", "chen2010", "gramfort2013"}
    assert "sim\\_imagery" in latex and str(run.path.parent) not in text


def test_a_users_model_and_names_stay_text(train, tmp_path):
    keys = [key for key in own_files(tmp_path / "lab") if "classes" not in key]
    name = r"'\\input{x} [@borra2020] {seed} <b>'"
    model = ROOT / "examples/my_network.yaml"
    out = train(*keys, "dataset.classes={a_1:T1,b:T2}", f"dataset.name={name}", f"model={model}", "model.n_mixes=3")
    text, latex = (out / "methods.txt").read_text(), (out / "methods.tex").read_text()
    assert "[@borra2020] {seed} <b>" in text and "borra2020" not in (out / "references.bib").read_text()
    assert "\\input" not in latex and "{seed} <b>" not in (out / "report.html").read_text()
    assert re.search(
        r"made by the call my_network\.\w+\(.*n_mixes=3.*\), with its defaults for all other options\. \w", text
    )
    assert "a_1 (event T1)" in text and "AdamW" in text


def test_pretraining_and_learned_labels_are_stated(train):
    keys = ["dataset.n_subjects=1", "dataset.channels=[C3,Cz,C4]", "model=riemann_lr", "strategy=tl_ws"]
    lender = "strategy.pretrain_on=[{name:sim_imagery,seed:1,n_subjects:2,n_trials:8,sfreq:160}]"
    out = train(*keys, lender, "strategy.adapt=supervised")
    text = (out / "methods.txt").read_text()
    assert "learned from other data sets, and from the subject's own" in text and "its label updated" in text
    assert "a rate of 160 Hz" in text and "It gave 64 trials of 2 subjects (1 and 2)." in text
    assert f"was under {_LEAST_TRUST} (" in text and f"about the last {MEMORY:.0f} trials" in text
    assert "urther settings" not in text and "strategy.adapt" not in text


def test_loaded_weights_are_named_without_their_folder(run):
    model = braindecode_choice("braindecode.EEGNet") | {"drop_prob": 0.1}
    for given, shown in (("/data/me/net.safetensors", "net.safetensors"), ("lab/net", "lab/net")):
        text = text_of(run, {"model": model | {"weights": given}}, design=None)
        assert f"pretrained weights from {shown}," in text and "network EEGNet of" in text and "drop_prob = 0.1" in text


def test_each_experiments_paper_is_cited(run):
    for path in (CONF / "experiment").glob("*.yaml"):
        if citation := (yaml.safe_load(path.read_text()).get("paper") or {}).get("citation"):
            assert f"an earlier study ({citation.partition(',')[0]} et al., " in text_of(
                run, {"paper": {"citation": citation}}
            )
    assert "those of Our pilot (2025)." in text_of(run, {"paper": {"citation": "Our pilot (2025)"}})


@pytest.mark.slow
def test_a_sweep_says_once_what_its_runs_share(train):
    sweep = train("-m", "model=riemann_lr,slow_lda", "dataset.tmax=2,3", "dataset.channels=[C3,Cz,C4]")
    text = (sweep / "methods.txt").read_text()
    assert "(1) riemann_lr / dataset.tmax=2" in text and text.count("Butterworth") == 1
    assert "In analyses 3 and 4: The decoder (slow_lda)" in text
    assert "In analyses 1 and 3: Each trial ran from 0.5 to 2 s" in text
    assert (
        "The 4 tests against chance were corrected" in text and "westfall1993" in (sweep / "references.bib").read_text()
    )


@pytest.mark.parametrize("folder", sorted(ROOT.glob("tests/formats/v*/runs/*")), ids=lambda path: str(path)[-24:])
def test_the_runs_of_earlier_releases_have_methods(folder):
    methods = methods_of(RunFolder(folder))
    assert FURTHER_SETTINGS not in dict(methods.paragraphs)
    assert "Butterworth" in methods.files()["methods.txt"] and "None" not in methods.files()["methods.txt"]


def test_a_comparison_names_what_it_cannot_describe(run, tmp_path):
    stripped = shutil.copytree(run.path, tmp_path / "stripped")
    (stripped / "config.yaml").write_text(yaml.safe_dump(run.config | {"model": {"name": "riemann_lr"}}))
    run.scores.assign(model="theirs").to_csv(tmp_path / "theirs.csv", index=False)
    assert (
        main(["compare", *map(str, (run.path, stripped, tmp_path / "theirs.csv")), "--out", str(tmp_path / "out")]) == 0
    )
    text = (tmp_path / "out/methods.txt").read_text()
    assert "Not described. In analysis 2:" in text and re.search(r"The scores of theirs.* came from tables", text)
