"""Text files as people save them, and names that must stay text in a config."""

import codecs
import re
import unicodedata
from functools import lru_cache
from pathlib import Path
from typing import Any

from eegbench.errors import UserError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What other code pages, or damaged UTF-8, look like when read as Windows-1252.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\x00-\x7f\xa0][^\x00-\x7f\xa0À-ÿ°µ²³]")
# OmegaConf takes ??? for a missing value and has no escape for it, but the default of a key that is not there is text.
_THREE_QUESTION_MARKS = "?${oc.select:no_such_key,??}"


def escaped(node: Any) -> Any:
    """Text, or lists and mappings of it, in the form that a config gives back unchanged. Keys need no escape."""
    if isinstance(node, dict):
        return {key: escaped(value) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [escaped(value) for value in node]
    if not isinstance(node, str):
        return node
    return _THREE_QUESTION_MARKS if node == "???" else re.sub(r"(\\*)\$\{", r"\1\1\\${", node)


def quoted(text: str) -> str:
    """A value of an override. In Hydra's grammar a backslash is doubled only where a quote follows."""
    doubled = re.sub(r"(\\+)(?='|\Z)", r"\1\1", text)
    return "'" + doubled.replace("'", "\\'") + "'"


def read_text(path: Path, encoding: str | None = None) -> str:
    """By its byte-order mark; else as UTF-8, and failing that as Windows-1252."""
    content = path.read_bytes()
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:200]
    if not marked and start.count(0) > len(start) // 4:  # UTF-16 without a mark
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for name in filter(None, [marked or encoding] if marked or encoding else ["utf-8", "cp1252"]):
        try:
            text = content.decode(name)
            if name == "cp1252" and not encoding and _NOT_WESTERN.search(text):
                break
            return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
        except LookupError:
            raise UserError(f"There is no text encoding {name}. Use a name such as cp1250.") from None
    raise UserError(
        f"{path} is not text in a known encoding. Save it as UTF-8, or for a recording set dataset.encoding."
    )


@lru_cache(maxsize=4096)
def plain_spelling(name: str) -> str:
    """What two names of an event must share. Case, spacing, the letters' width and a final full stop do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).split()).casefold().removesuffix(".")


def printable(text: str) -> str:
    """With a space for each line break or control character, which would steer a terminal or end a file's line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
