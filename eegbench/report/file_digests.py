"""What `eegbench inspect` has found in each file, and what differs between the files."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from eegbench.data.recording import Event, Layout
from eegbench.errors import listing
from eegbench.notes import Note, PlacedNote, gravest_first, placed


@dataclass(frozen=True)
class FileDigest:
    """What `inspect` keeps of a file, without its signal."""

    path: str
    subject: str
    session: str
    run: str
    label: str  # the class that its path gives, if any
    layout: Layout
    n_times: int  # of the recording, or of one epoch
    n_epochs: int | None
    events: list[Event]  # for epochs, as if they stood end to end
    bad_spans: list[Event]
    lost: Counter[str]  # events that have no sample
    breaks: list[float]  # seconds
    deviations: np.ndarray  # of each channel
    spectrum: tuple[np.ndarray, np.ndarray] | None  # Hz, and the median power over the brain channels
    signal_hash: str | None
    warnings: list[str]

    @property
    def seconds(self) -> float:
        return self.n_times * (self.n_epochs or 1) / self.layout.sfreq

    @cached_property
    def counts(self) -> dict[str, int]:
        """How often each event occurs, by its name."""
        return dict(sorted(Counter(event.name for event in (*self.events, *self.bad_spans)).items()))

    @cached_property
    def brain(self) -> dict[str, float]:
        """The deviation of each brain channel."""
        return {self.layout.channels[row].name: float(self.deviations[row]) for row in self.layout.brain}


def _by_value(files: Sequence[FileDigest], value: Callable[[FileDigest], Hashable]) -> list[list[FileDigest]]:
    """Groups of files that agree, the largest first."""
    groups: dict[Hashable, list[FileDigest]] = {}
    for file in files:
        groups.setdefault(value(file), []).append(file)
    return sorted(groups.values(), key=len, reverse=True)


def _paths(files: Sequence[FileDigest]) -> str:
    return listing((file.path for file in files), 4)


def differences(files: Sequence[FileDigest]) -> Iterator[str]:
    """A warning for each way in which some files differ from most, and for files that are copies."""
    usual, *others = _by_value(files, lambda file: file.layout.sfreq)
    for group in others[:5]:
        yield f"Most files run at {usual[0].layout.sfreq:g} Hz, but {_paths(group)} at {group[0].layout.sfreq:g} Hz."
    usual, *others = _by_value(files, lambda file: frozenset(file.brain))
    for group in others[:5]:
        lacking, extra = (
            [n for n in a.brain if n not in b.brain] for a, b in ((usual[0], group[0]), (group[0], usual[0]))
        )
        parts = [f"{what} {listing(names, 8)}" for what, names in (("lacks", lacking), ("adds", extra)) if names]
        yield (
            f"The channels differ: {_paths(group)} {' and '.join(parts)}. A decoder gets those that all of its files "
            "have: one subject's with strategy=ws, and else everyone's."
        )
    # An event that comes once, such as the start of a run, is no class.
    everywhere = Counter(name for file in files for name, count in file.counts.items() if count > 1)
    common = [name for name, count in everywhere.items() if len(files) / 2 < count < len(files)]
    for group in _by_value(files, lambda file: tuple(name for name in common if name not in file.counts))[:6]:
        if absent := [name for name in common if name not in group[0].counts]:
            yield f"Most files have the event {listing(absent, 6)}, but not {_paths(group)}."
    sizes = {file.path: float(np.median(list(file.brain.values()) or [0])) for file in files}
    typical = np.median(list(sizes.values()))
    odd = [file for file in files if not typical / 20 < sizes[file.path] < 20 * typical]
    if typical and odd:
        yield f"The amplitude of {_paths(odd)} differs from most files' by a factor of over twenty. Check its unit."
    for group in _by_value([file for file in files if file.signal_hash], lambda file: file.signal_hash):
        if len(group) > 1:
            yield f"These files hold the same signal: {_paths(group)}. Keep one."


def shared_warnings(files: Sequence[FileDigest]) -> Iterator[str]:
    """One warning for each kind, the gravest first, with the files that it holds for."""
    where: dict[str, dict[str, list[FileDigest]]] = {}
    first_of_kind: dict[str, PlacedNote] = {}
    by_path = {file.path: file for file in files}
    for note in gravest_first(placed(text, file=file.path) for file in files for text in file.warnings):
        text = note.text.replace(note.file.rpartition("/")[2], "The file") if len(by_path) > 1 else note.text
        where.setdefault(note.kind, {}).setdefault(text, []).append(by_path[note.file])
        first_of_kind.setdefault(note.kind, note)
    for kind, by_text in where.items():
        (text, warned), *others = by_text.items()
        if len(by_path) > 1:
            text = f"{'All files' if len(warned) == len(by_path) else _paths(warned)}: {text}"
        likewise = {file.path: file for _, group in others for file in group}
        rest = f" Likewise {_paths(list(likewise.values()))}; --json has each." if likewise else ""
        yield Note(text + rest, kind, first_of_kind[kind].gravity)
