"""What the data set that `inspect` proposes leaves out or cannot use: files, channels and subjects."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress

from eegbench.commands.survey import Survey
from eegbench.data.ids import natural_order
from eegbench.data.recording import Event
from eegbench.data.sources.guessing import readable_under
from eegbench.data.sources.pattern import side_path
from eegbench.data.tasks import is_named
from eegbench.errors import UserError, listing
from eegbench.report.file_digests import FileDigest


def files_left_out(survey: Survey) -> Iterator[str]:
    """Those of a folder that could be recordings or tables, and that no key of the proposal reaches."""
    root, source = survey.found.root, survey.source()
    if not survey.is_folder or survey.found.pattern is None:
        return
    used = {match.path for match in survey.found.matches}
    for subject in dict.fromkeys(match.subject for match in survey.found.matches):
        with suppress(UserError):  # reading has told of it
            used.update(source.files(subject))
    for pattern in {
        candidate.keys["target_file"] for candidate in survey.candidates if "target_file" in candidate.keys
    }:
        used.update(side_path(root, pattern, match, "target_file") for match in survey.found.matches)
    others = [path.as_posix() for path in readable_under(root) if root / path not in used]
    if others:
        names = listing(sorted(others, key=natural_order), 12)
        yield f"Left out, as pattern and the other keys do not reach them: the files {names}."


def channels_left_out(files: Sequence[FileDigest]) -> Iterator[str]:
    """Those that no model gets, by their kind."""
    by_kind: dict[str, dict[str, None]] = {}
    for file in files:
        for channel in file.layout.channels:
            if channel.name not in file.brain:
                by_kind.setdefault(channel.kind, {})[channel.name] = None
    if by_kind:
        kinds = "; ".join(f"{listing(names, 16)} ({kind})" for kind, names in by_kind.items())
        yield f"Left out of the model's input: the channels {kinds}. channel_kinds can say otherwise."


def subjects_without(files: Sequence[FileDigest], classes: Sequence[Sequence[str]]) -> Iterator[str]:
    """The subjects that lack a class, and the other files that have no trial. `classes` are the events of each."""
    held: dict[str, set[int]] = {}
    idle = []
    for file in files:
        events = [Event(0, name) for name in ([file.label] if file.label else file.counts)]
        found = {number for number, names in enumerate(classes) if any(is_named(event, names) for event in events)}
        held.setdefault(file.subject, set()).update(found)
        idle += [] if found else [file]
    # A class that no file has, such as rest between movements, is drawn later.
    marked = Counter(number for numbers in held.values() for number in numbers)
    lacking = {subject: sorted(set(marked) - numbers) for subject, numbers in held.items()}
    described = [
        f"{subject} lacks {listing(classes[number][0] for number in numbers)}"
        for subject, numbers in lacking.items()
        if numbers
    ]
    if described:
        yield f"Not every subject has every class: {'; '.join(described[:12])}. subjects chooses whom to take."
    if marked and idle:
        yield f"No trial of these classes is in {listing((file.path for file in idle), 8)}."
