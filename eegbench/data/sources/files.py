"""A lab's own recordings: a file for each run, or files of epochs that name their subjects, sessions and runs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import mne

from eegbench.data.ids import natural_order
from eegbench.data.readers.any_file import format_of, read_file
from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.header_files import header_paths
from eegbench.data.readers.identities import identities_of, identity_variables, pooling_note, pooling_notes
from eegbench.data.readers.library_errors import reading
from eegbench.data.readers.mne_files import is_named_as_epochs, metadata_of
from eegbench.data.recording import Identity, Recording
from eegbench.data.sources.own import OwnData
from eegbench.data.sources.pattern import Match, find_files
from eegbench.errors import UserError
from eegbench.notes import prefixed


class Files(OwnData):
    """The files under `root` that match `pattern`."""

    pattern: str

    @property
    def labelled_by_path(self) -> bool:
        return "{label" in self.pattern

    def _fields_left_to(self, path: Path) -> list[str]:
        """What the file's content may decide. Loading an array file is slow, so only one without a subject counts."""
        fields = [field for field in Identity._fields if f"{{{field}" not in self.pattern]
        return fields if is_named_as_epochs(path) or ("subject" in fields and format_of(path) == "arrays") else []

    def _identities_in(self, path: Path) -> list[Identity]:
        with suppress(UserError):  # reading the file will say what is wrong with it
            if is_named_as_epochs(path):
                with reading(path):
                    epochs = mne.read_epochs(path, preload=False)
                columns = {name: values for name, values in metadata_of(epochs).items() if name != self.label_column}
                return identities_of(columns, len(epochs.events))
            if identity_variables(Variables(path, header_paths(path, self.header_file))):
                how = self.model_copy(update={"unit": "uV", "sfreq": self.sfreq or 1.0})
                return [epoch.identity for epoch in read_file(path, how)]
        return []

    def _stated(self, path: Path, identities: Sequence[Identity]) -> dict[str, list[str]]:
        """The fields that the path leaves open, and for which each epoch has a name."""
        columns = {field: [getattr(identity, field) for identity in identities] for field in self._fields_left_to(path)}
        return {
            field: names
            for field, names in columns.items()
            if names and all(name.strip(".") and not set(name) & set("/\\") for name in names)
        }

    def find(self) -> list[Match]:
        matches = find_files(self.root.expanduser(), self.pattern)
        stated = [
            self._stated(match.path, self._identities_in(match.path)) if self._fields_left_to(match.path) else {}
            for match in matches
        ]
        fields = [
            field for field in Identity._fields if len({name for one in stated for name in one.get(field, ())}) > 1
        ]
        if not fields:
            return matches
        parts, n_files = [], Counter[tuple[str, ...]]()
        for match, columns in zip(matches, stated, strict=True):
            used = {field: names for field, names in columns.items() if field in fields}
            for names in dict.fromkeys(zip(*used.values(), strict=True)) or [()]:
                part = match._replace(**dict(zip(used, names, strict=True)))
                n_files[group := (part.subject, part.session, part.label, part.condition)] += 1
                is_numbered = "run" not in used and "{run" not in self.pattern
                parts.append(part._replace(run=str(n_files[group])) if is_numbered else part)
        return sorted(parts, key=lambda part: [natural_order(name) for name in (part.subject, part.session, part.run)])

    def open(self, match: Match) -> list[Recording]:
        recordings = read_file(match.path, self)
        identities = [recording.identity for recording in recordings]
        if len(set(identities)) == 1:
            return recordings
        split_by = [field for field, names in self._stated(match.path, identities).items() if len(set(names)) > 1]
        recordings = [
            recording
            for recording in recordings
            if all(getattr(recording.identity, field) == getattr(match, field) for field in split_by)
        ]
        left = {field: [getattr(recording.identity, field) for recording in recordings] for field in Identity._fields}
        notes = [prefixed(match.path.name, note) for note in pooling_notes(left)]
        return [replace(recording, notes=(*recording.notes, *notes)) for recording in recordings]

    def read(self, subject: str) -> Iterator[Recording]:
        """Files that name different subjects or sessions get a note, where no field of the pattern tells them apart."""
        fields = [field for field in ("subject", "session") if f"{{{field}" not in self.pattern]
        first: dict[str, tuple[str, str]] = {}
        for recording in super().read(subject):
            for field in fields:
                name = getattr(recording.identity, field)
                if name and not (field == "session" and name == recording.session):
                    earlier, file = first.setdefault(field, (name, recording.file))
                    if earlier != name and file != recording.file:
                        note = (
                            f"{recording.origin}: it names the {field} {name}, and {file} names {earlier}. They were "
                            f"pooled as one. If they are two, put {{{field}}} in dataset.pattern."
                        )
                        recording = recording.noting(pooling_note(note, field))
            yield recording
