"""Names that YAML or Hydra would take for a number, a truth value, a time or nothing."""

import pytest

from eegbench.api.run_command import _arguments
from eegbench.cli import _keys
from eegbench.config.targets import source_of
from eegbench.config.yaml_reading import yaml_content
from eegbench.data.ids import choose, common_spellings
from eegbench.errors import UserError
from eegbench.results.config_file import write_config_file

NAMES = ("010", "1e3", "1_000", "0x1F", "1.10", "no", "on", "true", "null", "NaN", "12:30", "2024-01-05", "+1", "Zoë")
LISTS = ("subjects", "sessions", "runs", "include", "exclude", "channel_names")
FILES = "defaults: [files, _self_]\nroot: data\npattern: x\n"
BASE = ["dataset=files", "dataset.root=data", "dataset.pattern=x"]


def check(config):
    source = source_of(config["dataset"])
    assert all(getattr(source, key) == NAMES for key in LISTS)
    assert list(source.classes.items()) == [(name, (name,)) for name in NAMES]
    assert tuple(source.channel_kinds) == NAMES


def test_in_a_file_and_again_in_the_runs_config(composed, tmp_path):
    text = FILES + "".join(f"{key}: [{', '.join(NAMES)}]\n" for key in LISTS)
    text += "classes:\n" + "".join(f"  {name}: {name}\n" for name in NAMES)
    text += "channel_kinds:\n" + "".join(f"  {name}: eog\n" for name in NAMES)
    (config,) = composed("dataset=my.yaml", my=text)
    check(config)
    write_config_file(config, tmp_path / "config.yaml")
    check(composed("config.yaml")[0])


def test_on_the_command_line_and_in_a_sweep(composed):
    words = [f"dataset.{key}=[{','.join(NAMES)}]" for key in LISTS]
    keys = [name.replace(":", "\\:") for name in NAMES]
    words += ["dataset.classes={" + ",".join(map("{}:{}".format, keys, NAMES)) + "}"]
    words += ["dataset.channel_kinds={" + ", ".join(f"{key}: eog" for key in keys) + "}"]
    first, second = composed("-m", *BASE, *words, "seed=0,1")
    check(first)
    check(second)


def test_in_the_python_interface(composed):
    keys = dict.fromkeys(LISTS, NAMES) | {"classes": dict(zip(NAMES, NAMES, strict=True))}
    keys["channel_kinds"] = dict.fromkeys(NAMES, "eog")
    check(composed(*BASE, *_arguments({f"dataset.{key}": value for key, value in keys.items()}))[0])
    classes = {"it's": "a,b", "left hand": "[1]", "a\\": "b\\"}
    assert composed(*BASE, *_arguments({"dataset.classes": classes}))[0]["dataset"]["classes"] == classes


@pytest.mark.parametrize("words", [["-m", "dataset.sessions=010,1.10,true"], ["experiment=study.yaml"]])
def test_as_the_values_of_a_sweep(composed, words):
    configs = composed(*BASE, *words, study="runs:\n  - dataset.sessions: [010, 1.10, true]")
    assert [config["dataset"]["sessions"] for config in configs] == ["010", "1.10", "true"]


def test_in_the_keys_of_inspect_and_predict():
    keys = _keys(["subjects=[010,1.10]", "dataset.trigger=no", "sfreq=1e3", "channel_kinds={010:eog}", "unit=null"])
    assert keys == {
        "subjects": ["010", "1.10"],
        "trigger": "no",
        "sfreq": 1000,
        "channel_kinds": {"010": "eog"},
        "unit": None,
    }


def test_other_keys_keep_their_types(composed):
    text = FILES + "tmax: 1.10\nsfreq: 0250\nkeep_bad: yes\nsubjects: null\nruns: [1, 2]\nshortest_break: 1e-3"
    (config,) = composed("dataset=my.yaml", "explain.bands={a:[1.10,1e1]}", my=text)
    source = source_of(config["dataset"])
    assert (source.tmax, source.sfreq, source.keep_bad, source.subjects) == (1.1, 250, True, None)
    assert (config["dataset"]["runs"], config["dataset"]["shortest_break"]) == ([1, 2], 0.001)
    assert config["explain"]["bands"] == {"a": [1.1, 10]}


def test_subjects_that_differ_by_a_zero_are_two():
    assert choose("subject", ["010"], ["10", "010"]) == ["010"] and choose("subject", ["10"], ["010"]) == ["010"]
    assert common_spellings([["001", "2", "02"], ["1", "2"]]) == {"001": "001", "1": "001"}


CLEAN = "pattern: '{subject} a.edf'\nclasses:\n  left: [T1, 'T 3']\n  right: T2\n"


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("  ", "\t").replace(": ", ":\t"),
        CLEAN.replace("  ", "\xa0\xa0").replace(": ", ":\xa0"),
        CLEAN.replace(" '", " \u201c").replace("'", "\u201d").encode("cp1252"),
    ],
    ids=["bom", "utf-16", "tabs", "no-break spaces", "curly quotes"],
)
def test_a_file_as_editors_save_it(composed, saved):
    dataset = composed("dataset=my.yaml", my=saved)[0]["dataset"]
    assert (dataset["pattern"], dataset["classes"]) == ("{subject} a.edf", {"left": ["T1", "T 3"], "right": "T2"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tmax: 1\nroot: a\ntmax: 2", "key tmax twice, in lines 1 and 3"),
        ("classes: {1: a, '1': b}", "key 1 twice, in line 1"),
        ('root: "C:\\new\\table"', "line 1: between double quotes"),
        ('tmax: 1\nroot: "C:\\Users"', "line 2 is not valid YAML.*single quotes"),
        ("pattern: {subject}/a.edf", "starts with {.*single quotes"),
        ("classes:\n  a: T1\n\tb: T2", "line 3 is indented with a tab"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_line(text, message):
    with pytest.raises(UserError, match=message):
        yaml_content(text, "my.yaml", "dataset")


def test_paths_that_were_written_on_windows(composed, tmp_path):
    text = "root: lab\\eeg\npattern: s{subject}\\run.edf"
    dataset = composed("dataset=my.yaml", my=text)[0]["dataset"]
    assert (dataset["root"], dataset["pattern"]) == ("lab/eeg", "s{subject}/run.edf")
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/s1\\run.edf").touch()  # as some programs unpack an archive
    assert composed("dataset=my.yaml", my=text.replace("\\eeg", ""))[0]["dataset"]["pattern"] == "s{subject}\\run.edf"


def test_an_empty_value_is_named(composed):
    with pytest.raises(UserError, match=r"dataset\.classes\.b is empty"):
        source_of(composed("dataset=my.yaml", my=FILES + "classes:\n  a: T1\n  b: #2")[0]["dataset"])


def test_anchors_and_merged_mappings():
    content = yaml_content("a: &a {x: 1, y: 2}\nb: &b {<<: *a, x: 3}\nc: *b", "my.yaml")
    assert content["b"] == content["c"] == {"x": 3, "y": 2}
