"""Finding a column by its name among a recording's tracks, and making a target of it."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from eegbench.data.channels import clean_name
from eegbench.data.readers.text_table import column_key
from eegbench.data.recording import Recording
from eegbench.data.targets.derived import derive
from eegbench.data.targets.mending import Use, mended
from eegbench.data.targets.options import Derivation, Mending
from eegbench.data.tracks import Track, finite_or_nan
from eegbench.errors import UserError, suggest

_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_USES: dict[str, Use] = {"velocity": "change", "speed": "change", "distance": "level", "envelope": "wave"}


def row_named(names: Sequence[str], name: str) -> int | None:
    """In any usual spelling. A unit in brackets may be left out, where that leaves no doubt."""
    for spelling in (str, str.casefold, _plain, lambda text: _plain(_UNIT.sub("", text))):
        rows = [row for row, known in enumerate(names) if spelling(known) == spelling(name)]
        if len(rows) == 1 and (not _UNIT.search(name) or _plain(names[rows[0]]) == _plain(name)):
            return rows[0]
    return None


def _plain(name: str) -> str:
    return column_key(clean_name(name))


def holds_any(track: Track, names: Sequence[str]) -> bool:
    return any(row_named(track.names, name) is not None for name in names)


def channel_track(recording: Recording, wanted: Sequence[str] = ()) -> Track:
    """The `wanted` channels, and all others that are neither brain signals nor triggers."""
    layout = recording.layout
    named = {row_named(layout.names, name) for name in wanted}
    rows = [row for row, channel in enumerate(layout.channels) if row in named or channel.kind in ("misc", "emg")]
    times = np.arange(recording.signal.shape[1]) / layout.sfreq
    return Track(tuple(layout.take(rows).names), times, finite_or_nan(recording.signal[rows]), recording.origin)


class Columns:
    """The first track that has a name gives it."""

    def __init__(self, tracks: Sequence[Track], derived: Mapping[str, Derivation], how: Mending) -> None:
        self.tracks, self.derived, self.how = tracks, derived, how

    def made(self, name: str, use: Use = "level") -> Track:
        """One column, mended or derived, on its own clock."""
        if name in self.derived:
            how = self.derived[name]
            return derive(name, how, [self.made(source, _USES[how.method]) for source in how.sources])
        for track in self.tracks:
            if (row := row_named(track.names, name)) is not None:
                return mended(track, row, self.how, use)
        places = " or ".join(dict.fromkeys(track.origin for track in self.tracks))
        choices = dict.fromkeys([*self.derived, *(known for track in self.tracks for known in track.names)])
        mend = suggest(name, choices) if choices else "If it lies in a file of its own, set dataset.target_file."
        raise UserError(f"There is no channel or column {name} in {places}. {mend}")
