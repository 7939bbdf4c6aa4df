"""YAML as people write it: names stay names, and what an editor did to quotes and spaces is undone."""

import re
from pathlib import Path
from typing import Any

import yaml

from eegbench.config.names import is_name
from eegbench.errors import UserError, first_line
from eegbench.limits import check_yaml
from eegbench.results.config_file import Loader

_TAG = "tag:yaml.org,2002:"
_PATH_TAG = f"{_TAG}python/object/apply:pathlib."
_OLD_NUMBER = re.compile(r"[-+]?0[0-9_]+|.*:.*")  # YAML 1.1 reads 010 as eight, and 12:30 as 750
_CURLY = re.compile(r"[\u2018-\u201f«»](.*)[\u2018-\u201f«»]")  # the quotes of a word processor
_QUOTED_OR_ODD_SPACE = re.compile(r"""((?<![^\s\[{,])(?:'[^'\n]*'|"[^"\n]*"))|[\t\xa0]""")
_PATH_KEY = re.compile(r"out|home|dataset\.(root|pattern|\w+_file)")
_RUN = re.compile(r"^runs\.\d+\.")


def yaml_content(text: str, origin: str, key: str = "", is_plain: bool = False) -> Any:
    """The values of a text that stands at `key` in the config. In one that `is_plain`, `${...}` is text."""
    text = text if is_plain else _with_plain_spaces(text, origin)
    try:
        check_yaml(text, origin, is_plain)
        loader = Loader(text)
        node = loader.get_single_node()
        return None if node is None else _Reader(loader, origin, is_plain).value(node, key)
    except yaml.YAMLError as error:
        raise _refusal(error, text, origin) from None


def _with_plain_spaces(text: str, origin: str) -> str:
    """YAML takes no tab, and no space from a word processor."""
    indents = "".join(re.findall(r"(?m)^[ \t]+(?=[^\s#])", text))
    if "\t" in indents and " " in indents:
        line = next(n for n, words in enumerate(text.split("\n"), 1) if re.match(r" *\t", words))
        raise UserError(f"{origin}, line {line} is indented with a tab, and others with spaces. Use spaces in all.")
    return _QUOTED_OR_ODD_SPACE.sub(lambda found: found[1] or " ", text)


def _refusal(error: yaml.YAMLError, text: str, origin: str) -> UserError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return UserError(f"{origin} is not valid YAML: {first_line(error)}. Save it as plain text.")
    line = text.split("\n")[mark.line]
    if re.search(r'".*\\', line):
        mend = "Put a path with backslashes in single quotes, or write it with /."
    elif line.startswith("```"):
        mend = "Delete the lines with ```."
    elif re.search(r":\s+(\{\w+\}|[*%@])|\[.*[*%@]", line):
        mend = "Put a value that starts with {, *, % or @ in single quotes."
    else:
        mend = "Check the indentation, brackets and quotes there and in the line before, and a space after each colon."
    problem = getattr(error, "problem", first_line(error))
    return UserError(f"{origin}, line {mark.line + 1} is not valid YAML: {problem}. {mend}")


class _Reader:
    """Makes values of a file's nodes. What a word without quotes means depends on its key."""

    def __init__(self, loader: Loader, origin: str, is_plain: bool) -> None:
        self._loader, self._origin, self._is_plain = loader, origin, is_plain

    def value(self, node: yaml.Node, key: str) -> Any:
        if node.tag == f"{_TAG}map":
            return self._mapping(node, key)
        if node.tag == f"{_TAG}seq":
            return [self.value(entry, f"{key}.{place}") for place, entry in enumerate(node.value)]
        if node.tag.startswith(_PATH_TAG) and not self._is_plain:  # as yaml.dump writes a Path
            return str(Path(*(part.value for part in node.value)))
        if isinstance(node, yaml.ScalarNode):
            return self._scalar(node, _RUN.sub("", key))
        return self._loader.construct_object(node, deep=True)

    def _scalar(self, node: yaml.ScalarNode, key: str) -> Any:
        if node.style == '"' and _PATH_KEY.fullmatch(key) and re.search(r"[\x00-\x1f\x85\xa0]", node.value):
            raise UserError(
                f"{self._origin}, line {node.start_mark.line + 1}: between double quotes, a backslash and the letter "
                "after it stand for another character. Put the path in single quotes, or write it with /."
            )
        if node.style is None:
            if (curly := _CURLY.fullmatch(node.value)) and not self._is_plain:
                return curly[1]
            is_old_number = node.tag in (f"{_TAG}int", f"{_TAG}float") and _OLD_NUMBER.fullmatch(node.value)
            if is_name(key, node.value) or is_old_number or node.tag in (f"{_TAG}timestamp", f"{_TAG}value"):
                return node.value
        return self._loader.construct_object(node)

    def _name_of(self, node: yaml.Node) -> Any:
        """A mapping's key is a name, whatever it looks like."""
        if not isinstance(node, yaml.ScalarNode):
            raise UserError(
                f"{self._origin}, line {node.start_mark.line + 1} has brackets where a name should stand. "
                "Put the name in single quotes."
            )
        return self._scalar(node, "dataset.classes.key")

    def _mapping(self, node: Any, key: str) -> dict[Any, Any]:
        lines: dict[str, int] = {}
        for name_node, _ in node.value if not getattr(node, "is_merged", False) else ():
            name, line = str(self._name_of(name_node)), name_node.start_mark.line + 1
            if name in lines:
                where = f"line {line}" if lines[name] == line else f"lines {lines[name]} and {line}"
                raise UserError(f"{self._origin} has the key {name} twice, in {where}. Keep one.")
            lines[name] = line
        self._loader.flatten_mapping(node)  # takes in what `<<` names, in place
        node.is_merged = True
        pairs = [(self._name_of(name), value) for name, value in node.value]
        return {name: self.value(value, f"{key}.{name}".lstrip(".")) for name, value in pairs}
