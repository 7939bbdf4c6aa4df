"""The works that the methods may cite. A phrase cites them by their keys in references.bib, as in `[@a;@b]`."""

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

MARK = "\0"  # stands on both sides of a citation. No user's text keeps it, so none can pass for one.
_IN_A_PHRASE = re.compile(r"\[(@\w+(?:;@\w+)*)\]")
_PLACES = ("journal", "booktitle", "howpublished", "publisher", "note")


class Reference(NamedTuple):
    """One entry of references.bib."""

    key: str
    bibtex: str
    fields: dict[str, str]

    @property
    def year(self) -> str:
        """With the letter that tells two works of one author and year apart."""
        return self.fields["year"] + "".join(re.findall(r"(?<=\d)[a-z]$", self.key))

    def short(self) -> str:
        """As in "Ledoit and Wolf, 2004"."""
        names = [author.partition(",")[0] for author in self.fields["author"].split(" and ")]
        who = f"{names[0]} et al." if len(names) > 2 or "others" in names else " and ".join(names)
        return f"{who}, {self.year}"

    def full(self) -> str:
        """As a line in a list of references."""
        fields = self.fields
        authors = fields["author"].replace(" and others", " et al.").replace(" and ", ", ")
        volume = fields.get("volume", "") + (f"({fields['number']})" if "number" in fields else "")
        place = ", ".join(filter(None, [*map(fields.get, _PLACES), volume, fields.get("pages")]))
        doi = f" doi:{fields['doi']}" if "doi" in fields else ""
        return f"{authors} ({self.year}). {fields['title']}. {place}.{doi}"


@cache
def references() -> dict[str, Reference]:
    """All of them, by key. The file has a field on each line."""
    entries = Path(__file__).with_suffix(".bib").read_text("utf-8").strip().split("\n\n")
    found = {}
    for entry in entries:
        key = entry.partition("{")[2].partition(",")[0]
        plain = {
            name: re.sub("[{}]", "", value).replace("--", "–")
            for name, value in re.findall(r"(?m)^  (\w+) = \{(.*)\},$", entry)
        }
        found[key] = Reference(key, entry, plain)
    return found


def citing(phrase: str) -> str:
    """One of eegbench's own phrases, with its citations marked."""
    return _IN_A_PHRASE.sub(lambda found: MARK + found[1].replace("@", "") + MARK, phrase)


def cited_in(text: str) -> list[Reference]:
    """In the order of their first authors."""
    keys = {key for citation in text.split(MARK)[1::2] for key in citation.split(";")}
    return sorted((references()[key] for key in keys), key=lambda reference: reference.full().casefold())


def rendered(text: str, words: Callable[[str], str], citation: Callable[[list[str]], str]) -> str:
    """The text with `words` applied between its citations, and `citation` to the keys of each."""
    return "".join(
        citation(part.split(";")) if place % 2 else words(part) for place, part in enumerate(text.split(MARK))
    )


def with_authors_and_years(text: str) -> str:
    """Plain text, with citations such as (Borra et al., 2020)."""
    return rendered(text, str, lambda keys: f"({'; '.join(references()[key].short() for key in keys)})")
