"""The calls that a model's or data set's entry asks for, and the arguments that may name files."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

# Text is taken for a path if it looks like one, or if the name of its argument suggests one.
_LOOKS_LIKE_A_PATH = re.compile(r"[/\\]|^[~.]|\.[A-Za-z]\w*$")
_TAKES_A_PATH = re.compile(r"(?i)memory|cache|path|file|fname|folder|dir(ectory)?s?$|root|checkpoint|repo|url|^out$")


@dataclass(frozen=True)
class Call:
    """A `_target_`, and those of its arguments that may name a file, each as `name=value`."""

    target: str
    paths: tuple[str, ...] = ()

    @property
    def package(self) -> str:
        return self.target.partition(".")[0]


def paths_in(node: Any, name: str = "") -> Iterator[str]:
    """The arguments that may name a file. Those of an inner `_target_` belong to its own call."""
    if isinstance(node, str):
        if _LOOKS_LIKE_A_PATH.search(node) or _TAKES_A_PATH.search(name):
            yield f"{name}={node}"
    elif isinstance(node, Mapping):
        if "_target_" not in node:
            for key, value in node.items():
                yield from paths_in(value, str(key))
    elif isinstance(node, list | tuple):
        for value in node:
            yield from paths_in(value, name)


def calls_in(node: Any) -> Iterator[Call]:
    """Every call in an entry, however deeply it is nested."""
    if isinstance(node, Mapping):
        if "_target_" in node:
            arguments = {key: value for key, value in node.items() if key != "_target_"}
            yield Call(str(node["_target_"]), tuple(paths_in(arguments)))
        node = list(node.values())
    if isinstance(node, list | tuple):
        for value in node:
            yield from calls_in(value)


def model_calls(config: Mapping[str, Any]) -> list[Call]:
    """The calls of a config's model, also with each value that `select.options` tries."""
    model, select = config.get("model"), config.get("select")
    tried = select.get("options") if isinstance(select, Mapping) else None
    entry = {key: value for key, value in model.items() if key != "name"} if isinstance(model, Mapping) else {}
    entries = [entry]
    for key, values in tried.items() if isinstance(tried, Mapping) else ():
        entries += [entry | {key: value} for value in (values if isinstance(values, list) else [values])]
    return list(dict.fromkeys(calls_in(entries)))


def data_sets_in(config: Mapping[str, Any]) -> list[Any]:
    """A config's `dataset`, and then the entries of `strategy.pretrain_on`."""
    strategy = config.get("strategy")
    borrowed = (strategy.get("pretrain_on") if isinstance(strategy, Mapping) else None) or []
    return [config.get("dataset"), *(borrowed if isinstance(borrowed, list | tuple) else [borrowed])]


def source_calls(config: Mapping[str, Any]) -> list[Call]:
    """The calls of a config's data sets. Their paths are left out, as reading files is what a data set is for."""
    return [
        Call(str(one["_target_"])) for one in data_sets_in(config) if isinstance(one, Mapping) and "_target_" in one
    ]
