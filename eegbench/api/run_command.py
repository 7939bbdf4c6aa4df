"""`eegbench.run`: the command `eegbench train`, called from Python."""

import codecs
import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from eegbench.api.arrays import as_files, is_in_memory
from eegbench.api.results import Run, Sweep, load_run
from eegbench.errors import RunFailed, UserError
from eegbench.settings import CONF
from eegbench.text import escaped, quoted


def _written(value: Any) -> str:
    """A value in Hydra's grammar."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{_mapping_key(str(key))}:{_written(inner)}" for key, inner in value.items()) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ",".join(map(_written, value)) + "]"
    if isinstance(value, str | os.PathLike):
        return quoted(escaped(os.fsdecode(value)))
    if value is None or isinstance(value, int | float):
        return json.dumps(value)
    raise UserError(f"An override cannot hold a {type(value).__name__}. Give text, numbers, lists or dicts.")


def _mapping_key(key: str) -> str:
    return "".join(f"\\{letter}" if letter in "\\()[]{}:=, '\"" else letter for letter in key)


def _arguments(overrides: Mapping[str, Any]) -> list[str]:
    arguments = []
    for key, value in overrides.items():
        is_group = (CONF / key).is_dir() or key.startswith("hydra/")
        if is_group and not isinstance(value, str | os.PathLike):
            raise UserError(f"{key} takes a name or the path of a YAML file. Set its keys one by one, as {key}.KEY.")
        arguments.append(f"{key}={os.fsdecode(value) if is_group else _written(value)}")
    return arguments


def _in_new_process(arguments: Sequence[str], verbose: bool) -> Any:
    """A run sets threads, seeds, signals and the allocator, and forks. None of that may reach the caller."""
    with tempfile.TemporaryDirectory() as folder:
        answer, printed = Path(folder, "answer"), []
        request = json.dumps({"arguments": list(arguments), "path": sys.path, "answer": str(answer)})
        command = [sys.executable, "-P", "-u", "-m", "eegbench.api.process"]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(command, env=os.environ | {"PYTHONIOENCODING": "utf-8"}, **pipes) as process:
            assert process.stdin and process.stdout
            try:
                process.stdin.write(request.encode())
                process.stdin.close()
                for line in codecs.iterdecode(process.stdout, "utf-8", "replace"):
                    printed.append(line)
                    if verbose:
                        print(line, end="", flush=True)
            except BaseException:
                process.kill()
                raise
        if not answer.exists():
            raise RunFailed(f"The run ended with status {process.returncode}.\n{''.join(printed[-30:])}")
        result = pickle.loads(answer.read_bytes())
    if isinstance(result, Exception):
        raise result
    return result


def run(overrides: Mapping[str, Any] | Sequence[str] = (), *, verbose: bool = True) -> Run | Sweep | timedelta:
    """Train, score, audit and explain, exactly as `eegbench train` does.

    Parameters
    ----------
    overrides : dict or list of str
        The keys and values of the command line, or its words. In a dict, `"dataset"` may also be MNE Epochs, an MNE
        Raw or `Arrays`; a list of those, one for each run; or a dict from subjects to either. So may each entry of
        the list `"strategy.pretrain_on"`.
    verbose : bool
        Whether to print the progress and the result.

    Returns
    -------
    Run
        The finished run. An experiment of several runs, or `-m` among the words, gives a `Sweep`. A dry run gives
        the time that training would take.

    Raises
    ------
    UserError
        For a mistake in the overrides or the data.
    RunFailed
        If the input was accepted and some of the work failed.

    Examples
    --------
    >>> import eegbench
    >>> run = eegbench.run({"model": "riemann_lr", "dataset.n_subjects": 2, "figures": False}, verbose=False)
    >>> run.scores["subject"].unique().tolist()
    ['1', '2']
    """
    if isinstance(overrides, str):
        raise UserError(f"overrides must be a dict or a list of words, as in {overrides.split()}.")
    if isinstance(overrides, Mapping):
        overrides = dict(overrides)
        home = Path(overrides.get("home", "outputs")).expanduser().resolve()
        if is_in_memory(overrides.get("dataset")):
            overrides["dataset"] = as_files(overrides["dataset"], home)
        if isinstance(borrowed := overrides.get("strategy.pretrain_on"), list | tuple):
            overrides["strategy.pretrain_on"] = [as_files(one, home) if is_in_memory(one) else one for one in borrowed]
        overrides = _arguments(overrides)
    result = _in_new_process(overrides, verbose)
    return result if isinstance(result, timedelta) else load_run(result)
