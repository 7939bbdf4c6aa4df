"""The recording of a live session: BrainVision, with a comment in its header for what that format cannot state."""

import re
from dataclasses import replace
from pathlib import Path

from pydantic import PositiveFloat, ValidationError

from eegbench.data.breaks import is_bad
from eegbench.data.recording import Recording
from eegbench.settings import Settings

BAD_INTERVAL = "Bad Interval"  # BrainVision's type of marker, for what the session did not decode
_COMMENT = "; eegbench live: "


class SessionHeader(Settings):
    """What the comment holds."""

    sfreq: PositiveFloat  # the header's own interval is rounded
    bads: tuple[str, ...] = ()  # the electrodes that the user named as bad

    def comment(self) -> str:
        """As a line of the header."""
        return _COMMENT + self.model_dump_json()


def session_header(path: Path) -> SessionHeader | None:
    """None unless the file is the header of a session's recording."""
    if path.suffix.lower() != ".vhdr" or not path.is_file():
        return None
    found = re.search(f"(?m)^{_COMMENT}(.*)", path.read_text("utf-8", errors="replace"))
    try:
        return SessionHeader.model_validate_json(found[1]) if found else None
    except ValidationError:
        return None


def as_in_the_session(recording: Recording, header: SessionHeader) -> Recording:
    """With each marker exactly on its sample. A marker of the experiment that is named like a bad span is none.

    Where there are markers, the codes on a trigger channel do not count, as the session did not follow those.
    """
    layout, has_markers = recording.layout, any("/" in event.name and not is_bad(event) for event in recording.events)
    events = [
        event._replace(onset=layout.samples(event.onset) / layout.sfreq)
        for event in recording.events
        if event.name.startswith(BAD_INTERVAL) or not (is_bad(event) or (has_markers and event.name.isdecimal()))
    ]
    return replace(recording, events=tuple(events), bads=header.bads)
