"""The value of an override, written again so that Hydra's grammar keeps its names as they were typed."""

import re
from typing import Any
from urllib.parse import quote, unquote

from eegbench.config.names import PLAIN_INTEGER, is_name
from eegbench.errors import UserError
from eegbench.limits import MOST_YAML_DEPTH
from eegbench.text import quoted

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_WORD = re.compile(rf"\s*({_QUOTED}|(?:\$\{{[^}}]*\}}|\\.|[^,\[\]{{}}])*)\s*")
_KEY = re.compile(rf"\s*({_QUOTED}|(?:\\.|[^:,\[\]{{}}])+?)\s*:")
_TAKEN_BARE = re.compile(r"(?:\$\{[^}]*\}|\\.|[\w/+.$%*@?|: \\-])*", re.ASCII)
_NO_TEXT = re.compile(r"[-+]?([\d_.]+(e[-+]?[\d_]+)?|inf|nan)|true|false|null", re.IGNORECASE)
_ESCAPE = re.compile(r"\\([\\()\[\]{}:=, '\"])")
# A mapping's keys cannot stand in quotes in Hydra's grammar. The odd ones pass through it as in a web address.
_ENCODED = "%%"


def names_kept(key: str, value: str) -> str:
    """With quotes around each word that Hydra would take for something else, or refuse. `value` may be a sweep."""
    if found := re.fullmatch(r"choice\((.*)\)", value):
        return f"choice({names_kept(key, found[1])})"
    if re.match(r"(range|interval|glob|sort|shuffle|tag|int|float|str|bool)\(", value):
        return value
    return _Rewriter(key, value).entries(key, "")


class _Rewriter:
    """Goes through a value from left to right."""

    def __init__(self, key: str, value: str) -> None:
        self._rest, self._depth = value, 0
        self._refusal = UserError(f"Cannot read {key}={value}. Check its brackets and quotes.")

    def _takes(self, mark: str) -> bool:
        rest = self._rest.lstrip()
        if is_next := rest.startswith(mark):
            self._rest = rest[1:]
        return is_next

    def _word(self, pattern: re.Pattern[str]) -> str:
        if not (found := pattern.match(self._rest)):
            raise self._refusal
        self._rest = self._rest[found.end() :]
        return found[1] if found[1].endswith("\\ ") else found[1].strip()

    def entries(self, key: str, closing: str) -> str:
        """Those up to the closing bracket; without one, the values of a sweep."""
        written: list[str] = []
        self._depth += 1
        while not (closing and self._takes(closing)):
            if not closing and written and not self._rest.strip():
                break
            if (written and not self._takes(",")) or self._depth > MOST_YAML_DEPTH:
                raise self._refusal
            if closing == "}":
                name = _bare(self._word(_KEY))
                written.append(f"{_as_key(name)}:{self._element(f'{key}.{name}')}")
            else:
                written.append(self._element(f"{key}.{len(written)}" if closing else key))
        self._depth -= 1
        return ",".join(entry for entry in written if entry or not closing)

    def _element(self, key: str) -> str:
        for opening, closing in ("[]", "{}"):
            if self._takes(opening):
                return opening + self.entries(key, closing) + closing
        word = self._word(_WORD)
        if re.fullmatch(_QUOTED, word):
            return word
        if word.startswith(("'", '"')):
            raise self._refusal
        is_misread = is_name(key, word) and _NO_TEXT.fullmatch(word)
        return quoted(_bare(word)) if is_misread or not _TAKEN_BARE.fullmatch(word) else word


def _bare(word: str) -> str:
    return _ESCAPE.sub(r"\1", word[1:-1] if re.fullmatch(_QUOTED, word) else word)


def _as_key(name: str) -> str:
    is_plain = re.fullmatch(r"[\w.-]+", name, re.ASCII) and not _NO_TEXT.fullmatch(name)
    if is_plain or PLAIN_INTEGER.fullmatch(name) or name.startswith(_ENCODED):
        return name
    return _ENCODED + quote(name, safe="").replace("~", "%7E")


def with_typed_keys(node: Any) -> Any:
    """Plain data from Hydra, with the keys of its mappings as they were typed."""
    if isinstance(node, list):
        return [with_typed_keys(value) for value in node]
    if not isinstance(node, dict):
        return node
    return {
        as_typed(key) if str(key).startswith(_ENCODED) else key: with_typed_keys(value) for key, value in node.items()
    }


def as_typed(text: str) -> str:
    """An override or a key, with the names that `names_kept` encoded."""
    return re.sub(rf"{_ENCODED}([\w%.-]*)", lambda found: unquote(found[1]), text)
