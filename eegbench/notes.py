"""Notes on the data: the kind, gravity and place of each, and the few sentences that tell them all."""

import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, Self, get_args

# grave: the scores may be wrong or mean something else; check: worth a look; minor: what was done, for the record
Gravity = Literal["grave", "check", "minor"]
NOTES_TABLE = "notes"
_MOST_PLACES = 4
_MOST_DIFFERING_WORDS = 12


class Note(str):
    """A sentence that also knows its kind and gravity. It serves wherever plain text does.

    The kind is a short name, such as `flat_channels`, that all notes on the same matter share.
    """

    kind: str
    gravity: Gravity

    def __new__(cls, text: str, kind: str = "", gravity: Gravity = "check") -> Self:
        note = super().__new__(cls, text)
        note.kind, note.gravity = kind, gravity
        return note


def prefixed(origin: str, note: str) -> str:
    """The note as `ORIGIN: note`. An f-string would lose its kind and gravity."""
    text = f"{origin}: {note}"
    return Note(text, note.kind, note.gravity) if isinstance(note, Note) else text


class PlacedNote(NamedTuple):
    """A row of notes.csv. A note on the whole study has no subject."""

    gravity: Gravity
    kind: str
    subject: str
    session: str
    run: str
    file: str
    text: str

    @property
    def finding(self) -> str:
        """The text, without the file or subject that it starts with."""
        return self.text.removeprefix(f"{self.file}: ").removeprefix(f"Subject {self.subject}: ")

    @property
    def place(self) -> str:
        """The subject and session, as far as they are known."""
        parts = (("subject", self.subject), ("session", self.session))
        return ", ".join(f"{word} {name}" for word, name in parts if name)

    @property
    def sentence(self) -> str:
        file = "" if self.file in self.finding else self.file
        where = ", ".join(filter(None, [self.place[:1].upper() + self.place[1:], file]))
        return f"{where}: {self.finding}" if where else self.finding


def placed(note: str, subject: str = "", session: str = "", run: str = "", file: str = "") -> PlacedNote:
    """The note with its place. Plain text is of the gravity `check`, and of one kind with text that is worded alike."""
    kind, gravity = (note.kind, note.gravity) if isinstance(note, Note) else ("", "check")
    row = PlacedNote(gravity, kind, subject, session, run, file, str(note))
    return row if kind else row._replace(kind=_wording(row.finding.replace(file, "")))


def _wording(text: str) -> str:
    """Its words without names, numbers and what stands in brackets: those change from one file to the next."""
    text = re.sub(r"\(.*?\)| and \d+ more", "", text)
    words = (word.strip(".,:;") for word in text.split())
    return " ".join(word for word in words if re.fullmatch("[a-z]{2,}", word)) or text


def gravest_first(notes: Iterable[PlacedNote]) -> list[PlacedNote]:
    """Each once. Those of equal gravity keep their order."""
    return sorted(dict.fromkeys(notes), key=lambda note: get_args(Gravity).index(note.gravity))


def one_for_each_kind(notes: Iterable[PlacedNote], rest_in: str = "") -> list[Note]:
    """The gravest note of each kind, with the other places that have one. `rest_in` names the file with all."""
    by_kind: dict[str, list[PlacedNote]] = {}
    for note in gravest_first(notes):
        by_kind.setdefault(note.kind, []).append(note)
    return [
        Note(first.sentence + _likewise(first, others, rest_in), kind, first.gravity)
        for kind, (first, *others) in by_kind.items()
    ]


def _likewise(first: PlacedNote, others: Sequence[PlacedNote], rest_in: str) -> str:
    places: dict[str, None] = {}
    for note in others:
        place, difference = note.place, _difference(first, note)
        if place == first.place:
            place = note.file if note.file != first.file or difference else ""
        places[f"{place} ({difference})" if place and difference else place or difference] = None
    if not (named := list(filter(None, places))):
        return ""
    rest = f"; and {len(named) - _MOST_PLACES} more" if len(named) > _MOST_PLACES else ""
    return f" Likewise: {'; '.join(named[:_MOST_PLACES])}{rest}{f' in {rest_in}' if rest and rest_in else ''}."


def _n_equal(a: Sequence[str], b: Sequence[str]) -> int:
    """The number of words with which both start."""
    return next((n for n, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))


def _difference(first: PlacedNote, other: PlacedNote) -> str:
    """The stretch of the other's words that is not the same in both."""
    ours, theirs = (note.finding.replace(note.file, "").split() for note in (first, other))
    if ours == theirs:
        return ""
    n_before = _n_equal(ours, theirs)
    n_after = _n_equal(ours[n_before:][::-1], theirs[n_before:][::-1])
    words = theirs[n_before : len(theirs) - n_after]
    cut = " ..." if len(words) > _MOST_DIFFERING_WORDS else ""
    return " ".join(words[:_MOST_DIFFERING_WORDS]).rstrip(".,:;") + cut
