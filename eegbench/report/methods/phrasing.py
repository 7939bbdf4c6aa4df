"""Settings in words. A setting that no phrase takes up is still stated, by its key."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from string import Formatter
from typing import Any, NamedTuple

from eegbench.report.methods.references import MARK, citing

# A template, in which {} is the key's own value and {name} another key's. It is left out where the key is unset,
# empty or false. Or a template for each value, with `...` for all other values.
Phrase = str | Mapping[Any, str]
Phrases = Mapping[str, Phrase]
_COUNTED_NOUN = re.compile(  # loses its plural after the number 1
    r"^((?: [\w-]+){0,2}? (?:subject|session|run|trial|sensor|filter|epoch|layer|component|pair|feature|bin|lag))"
    r"s(?![\w'])"
)
_LONG_PART = 60  # letters; a list with such a part reads better with semicolons


class Paragraph(NamedTuple):
    """Each statement is one or more sentences that stay together when the texts of several runs are merged."""

    heading: str
    statements: Sequence[str]


def unless(usual: Any, template: str) -> Phrase:
    """A phrase that is left out for the value that changes nothing."""
    return {None: "", usual: "", ...: template}


def joined(words: Iterable[str], last: str = "and") -> str:
    """As in "a, b and c"."""
    *others, final = list(words) or [""]
    return f"{', '.join(others)} {last} {final}" if others else final


def said(value: Any) -> str:
    """A setting's value in a sentence, with all its digits."""
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, Mapping):
        return joined(f"{said(name)} ({said(entry)})" for name, entry in value.items())
    if isinstance(value, list | tuple):
        return joined(map(said, value))
    return str(value).replace(MARK, "")


def as_typed(value: Any) -> str:
    """A value as a config would hold it."""
    return said(value) if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def span(pair: Sequence[float]) -> str:
    """As in "8–32", or "-1 to 0" where a dash could be misread."""
    return (" to " if min(pair) < 0 else "–").join(map(said, pair))


def numbered(names: Iterable[Any]) -> str:
    """Names of subjects or runs, in which three or more numbers in a row become a range."""
    rows: list[list[str]] = []
    for name in map(said, names):
        if rows and rows[-1][-1].isdecimal() and name == str(int(rows[-1][-1]) + 1).zfill(len(rows[-1][-1])):
            rows[-1].append(name)
        else:
            rows.append([name])
    return joined(part for row in rows for part in ([f"{row[0]}–{row[-1]}"] if len(row) > 2 else row))


def named(noun: str, names: Iterable[Any]) -> str:
    """As in "run 3" or "runs 4, 8 and 12"."""
    names = list(names)
    return f"{noun}{'s' if len(names) > 1 else ''} {numbered(names)}"


_FORMS = {
    "": said,
    "%": lambda share: f"{said(100.0 * share)}%",
    "span": span,
    "spans": lambda pairs: joined(map(span, pairs)),
    "named spans": lambda pairs: joined(f"{said(name)} ({span(pair)})" for name, pair in pairs.items()),
    "typed": as_typed,
    "source": lambda name: said(PurePath(name).name if PurePath(name).is_absolute() else name),
    "file": lambda path: said(PurePath(str(path)).name),  # its folder is no part of a method
}


class Keys:
    """A group of settings that remembers which of them have been put into words."""

    def __init__(self, values: Mapping[str, Any] | None, name: str) -> None:
        self._values, self._name = dict(values or {}), name
        self._stated: set[str] = set()
        self._groups: dict[str, Keys] = {}

    def __getitem__(self, key: str) -> Any:
        """The value, which the caller is to state. None where the release that made the run had no such key."""
        self._stated.add(key)
        return self._values.get(key)

    def peek(self, key: str) -> Any:
        """The value, for a caller that does not state it."""
        return self._values.get(key)

    def group(self, key: str, defaults: Mapping[str, Any] | None = None) -> "Keys":
        """The settings under a key, over their `defaults`."""
        if key not in self._groups:
            self._groups[key] = Keys({**(defaults or {}), **(self[key] or {})}, f"{self._name}{key}.")
        return self._groups[key]

    def pass_over(self, *keys: str) -> None:
        """These have no bearing on this run's results. Without `keys`, none of the group has."""
        self._stated.update(keys or self._values)

    def fill(self, template: str, value: Any = None) -> str:
        """The template with the values of the keys that it names."""
        text, last = "", ""
        for words, key, form, _ in Formatter().parse(citing(template)):
            text += _COUNTED_NOUN.sub(r"\1", words) if last == "1" else words
            last = "" if key is None else _FORMS[form or ""](self[key] if key else value)
            text += last
        return text

    def phrase(self, key: str, phrase: Phrase) -> str:
        """Empty where there is nothing to say, or no template for the value."""
        if key not in self._values:
            return ""
        value = self._values[key]
        value = None if value in ([], (), {}, "") else value
        if isinstance(phrase, str):
            template: str | None = "" if value is None or value is False else phrase
        else:
            template = next((words for case, words in phrase.items() if case == value), phrase.get(...))
        return "" if template is None else self.fill(template, self[key])

    def phrases(self, phrases: Phrases) -> list[str]:
        """Those that apply, in their order."""
        return list(filter(None, (self.phrase(key, phrase) for key, phrase in phrases.items())))

    def rest(self, with_group: bool = True) -> list[str]:
        """All that is set and has not been stated, as `key = value`."""
        left = {key: value for key, value in self._values.items() if key not in self._stated}
        self.pass_over()
        prefix = self._name if with_group else ""
        found = [f"{said(prefix)}{said(key)} = {as_typed(value)}" for key, value in left.items() if value is not None]
        return [*found, *(entry for group in self._groups.values() for entry in group.rest())]


def sentence(opening: str, parts: Sequence[str]) -> str:
    """As in "It had a; b; and c.". Empty without parts."""
    if len(parts) > 1 and any(", " in part or " and " in part or len(part) > _LONG_PART for part in parts):
        return f"{opening} {'; '.join(parts[:-1])}; and {parts[-1]}."
    return f"{opening} {joined(parts)}." if parts else ""
