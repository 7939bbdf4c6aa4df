"""A config that a run or a search wrote. It may be someone else's, so it is read as data."""

import re
import sys
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from eegbench.errors import UserError
from eegbench.results.config_file import FIRST_LINE
from eegbench.text import escaped
from eegbench.trust.calls import data_sets_in, model_calls, paths_in, source_calls
from eegbench.trust.homes import is_own_home
from eegbench.trust.stored_file import USUAL_HOME, StoredFile

_STORED_NAMES = ("config.yaml", "best.yaml", "multirun.yaml")
_SIGNS_OF_A_RUN = (".eegbench.json", "summary.json", "search_trials.csv", "multirun.yaml")
# Options of sbatch that only say which resources to use. Others name files, commands or mail addresses.
_SBATCH_RESOURCES = {
    "account", "clusters", "comment", "constraint", "cpus-per-gpu", "cpus-per-task", "exclude", "exclusive", "gpus",
    "gpus-per-node", "gpus-per-task", "gres", "hint", "licenses", "mem", "mem-per-cpu", "mem-per-gpu", "nice",
    "nodelist", "nodes", "ntasks", "partition", "qos", "reservation", "time", "tmp", "wckey",
}  # fmt: skip
_ONE_WORD = re.compile(r"[\w.,:@&|*+\[\]()-]*")


def is_run_folder(folder: Path) -> bool:
    """Whether it looks like the folder of a run, a sweep or a search."""
    return any((folder / name).exists() for name in _SIGNS_OF_A_RUN)


def is_stored(path: Path, as_whole_config: bool) -> bool:
    """Whether eegbench may have written it. A group's file that is called config.yaml is usually the user's."""
    path = path.expanduser()
    if not path.is_file():
        return False
    if path.name.lower() in _STORED_NAMES and (as_whole_config or is_run_folder(path.parent)):
        return True
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(len(FIRST_LINE)) == FIRST_LINE


def _refusal(path: Path, key: str) -> UserError:
    return UserError(
        f"{path} sets {key}, which a stored config may not. Take it out of the file; if you want it, give it on the "
        "command line or in an experiment's file."
    )


def check_hydra_keys(content: Mapping[str, Any], path: Path) -> None:
    """A copy of a stored config may have been given a sweep, but no code for Hydra to run and no file to write."""
    hydra = content.get("hydra") or {}
    if not isinstance(hydra, Mapping):
        raise _refusal(path, "hydra")
    for group, keys in hydra.items():
        if group not in ("mode", "sweeper", "launcher") or (group != "mode" and not isinstance(keys, Mapping)):
            raise _refusal(path, f"hydra.{group}")
        for key in keys if isinstance(keys, Mapping) else ():
            if key not in ("params", "direction", "n_trials", "n_jobs", "max_batch_size"):
                raise _refusal(path, f"hydra.{group}.{key}")


def _check_plain(node: Any, path: Path) -> None:
    """A YAML tag can make a path or bytes, which the checks of text would miss."""
    if isinstance(node, dict | list):
        for value in node.values() if isinstance(node, dict) else node:
            _check_plain(value, path)
    elif not isinstance(node, str | int | float | None):
        raise UserError(f"{path} holds {node!r}, and a stored config has only text, numbers, lists and mappings.")


def _check_launch_keys(content: Mapping[str, Any], path: Path) -> None:
    for key in ("hydra", "runs", "search"):
        if content.get(key):
            inner = next(iter(content[key]), "") if isinstance(content[key], Mapping) else ""
            raise _refusal(path, f"{key}.{inner}".rstrip("."))
    defaults = content.get("defaults") or []
    for entry in defaults if isinstance(defaults, list) else [None]:
        words = [word for pair in entry.items() for word in pair] if isinstance(entry, Mapping) else [entry]
        # Plain names reach only the built-in choices.
        if not all(re.fullmatch(r"(override )?/?(?!hydra)\w+", str(word)) for word in words):
            raise _refusal(path, f"the default {entry!r}")


def _check_cluster_keys(compute: Any, path: Path) -> None:
    """They become lines of a shell script."""
    if not isinstance(compute, Mapping):
        return
    for key in ("partition", "cpu_partition"):
        if not _ONE_WORD.fullmatch(str(compute.get(key))):
            raise _refusal(path, f"compute.{key} to {compute[key]!r}")
    sbatch = compute.get("sbatch")
    for option, value in sbatch.items() if isinstance(sbatch, Mapping) else ():
        if str(option).replace("_", "-") not in _SBATCH_RESOURCES or not _ONE_WORD.fullmatch(str(value)):
            raise _refusal(path, f"{option!r} in compute.sbatch")


def _check_file_names(content: Mapping[str, Any], path: Path) -> None:
    """Keys whose text ends up in the name of a file, or with a library that may write there."""
    explain, (dataset, *borrowed) = content.get("explain"), data_sets_in(content)
    bands = explain.get("bands") if isinstance(explain, Mapping) else None
    for band in bands if isinstance(bands, Mapping) else ():
        if re.search(r"\.\.[/\\]", str(band)):
            raise _refusal(path, f"{band!r} in explain.bands")
    for entry in borrowed:  # a run writes each one out; another YAML file would be read unchecked
        if not isinstance(entry, Mapping) and not str(entry).isidentifier():
            raise _refusal(path, f"{entry!r} in strategy.pretrain_on")
    for group in (dataset, *borrowed):
        if isinstance(group, Mapping) and str(group.get("_target_", "eegbench.")).startswith("eegbench."):
            for option in paths_in(group.get("options")):
                raise _refusal(path, f"{option!r} in dataset.options")


def _own_folders(content: Mapping[str, Any], path: Path, given: Collection[str]) -> dict[str, Any]:
    """`home` and `out`, which are the user's to choose."""
    home, out = content.get("home", USUAL_HOME), content.get("out")
    try:
        is_own = home == USUAL_HOME or (isinstance(home, str) and is_own_home(Path(home).expanduser()))
    except RuntimeError:  # the ~ of a user who is unknown here
        is_own = False
    if not is_own and "home" not in given:
        print(
            f"{path} names the home {home!r}, which is not known as yours, so this run uses {USUAL_HOME}. "
            "To choose another, add home=FOLDER.",
            file=sys.stderr,
        )
    if out is not None and "out" not in given:
        print(f"The out of {path} is left aside. To choose the run's folder, add out=FOLDER.", file=sys.stderr)
    return {"home": home if is_own else USUAL_HOME, "out": None}


def as_data(content: dict[str, Any], path: Path, given: Collection[str], trust: Sequence[str]) -> dict[str, Any]:
    """The stored config as Hydra may have it. `given` are the keys that the command line sets."""
    _check_plain(content, path)
    _check_launch_keys(content, path)
    _check_cluster_keys(content.get("compute"), path)
    _check_file_names(content, path)
    stored = StoredFile(path, trust)
    for call in source_calls(content):
        stored.check_source(call)
    for call in model_calls(content):
        stored.check_model(call)
    plain = {key: value for key, value in content.items() if key != "hydra"} | _own_folders(content, path, given)
    config: dict[str, Any] = escaped(plain)
    split = content.get("split")
    if isinstance(split, Mapping) and split.get("seed") == "${seed}":  # as `--cfg job` prints it
        config["split"]["seed"] = "${seed}"
    elif isinstance(split, Mapping) and "seed" in split and "seed" in given and "split.seed" not in given:
        print(f"The folds stay those of {path}, whatever seed is. For others, set split.seed too.", file=sys.stderr)
    return config
