"""What becomes of the channels that files mark as bad.

A channel that one of a subject's files marks is treated alike in all of them. Mending it in one run alone would make
that run differ from those that the decoder learns from.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from eegbench.data.channels import clean_name, marked_rows
from eegbench.data.recording import Layout, Recording
from eegbench.data.source import BadChannels
from eegbench.errors import listing
from eegbench.notes import Note
from eegbench.preprocess.cleaning.channels import Repair, can_repair
from eegbench.preprocess.pipeline import Pipeline
from eegbench.preprocess.spatial import Pick

KIND = "marked_channels"


def marked_names(recording: Recording) -> list[str]:
    """The brain channels that it marks as bad."""
    return [recording.layout.channels[row].name for row in marked_rows([recording])]


def _named_by(pipeline: Pipeline) -> set[str]:
    """The channels that steps ask for by name, and would miss."""
    names = [name for step in pipeline.steps for name in getattr(step, "channels", None) or ()]
    names += [name for step in pipeline.steps if isinstance(step, Pick) for name in step.drop]
    return {clean_name(name).casefold() for name in names}


@dataclass(frozen=True)
class MarkedChannels:
    """Those of one subject. `choice` is the key `dataset.bad_channels`."""

    subject: str
    recordings: Sequence[Recording]
    pipeline: Pipeline
    choice: BadChannels

    @cached_property
    def _names(self) -> set[str]:
        return {name.casefold() for recording in self.recordings for name in marked_names(recording)}

    def _rows(self, layout: Layout) -> list[int]:
        return [row for row in layout.brain if layout.channels[row].name.casefold() in self._names]

    @property
    def _repairs(self) -> list[Repair]:
        return [step for step in self.pipeline.on_recordings if isinstance(step, Repair)]

    @property
    def _are_left_to_a_step(self) -> bool:
        return any(step.channels is None for step in self._repairs)

    def _are_mended(self, layout: Layout) -> bool:
        return self.choice == "repair" and can_repair(layout, self._rows(layout))

    def without_left_out(self, layout: Layout) -> Layout:
        """The layout without those that are not to be mended or kept. At least one brain channel stays."""
        if self.choice == "keep" or self._are_mended(layout) or (self.choice == "repair" and self._are_left_to_a_step):
            return layout
        named = _named_by(self.pipeline)
        gone = [row for row in self._rows(layout) if clean_name(layout.names[row]).casefold() not in named]
        if len(gone) == len(layout.brain):
            return layout
        return layout.take([row for row in range(len(layout.channels)) if row not in gone])

    def mending(self, layout: Layout) -> Pipeline:
        """The pipeline, after a step that mends them if they need one."""
        rows = self._rows(layout)
        if not rows or self._are_left_to_a_step or not self._are_mended(layout):
            return self.pipeline
        # The channels that the user has listed as bad must not be what the others are mended from.
        listed = [step.calibrate(self.subject, ()) if step.needs_calibration else step for step in self._repairs]
        names = [*layout.take(rows).names, *(name for step in listed for name in getattr(step, "channels", ()))]
        first = Repair(channels=tuple(dict.fromkeys(map(clean_name, names))))
        return replace(self.pipeline, on_recordings=(first, *self.pipeline.on_recordings))

    def notes(self, recording: Recording, shared: Collection[str], layout: Layout) -> list[Note]:
        """What became of those that this recording marks. The subject's files share `shared`, and `layout` stays."""
        marked = [name for name in marked_names(recording) if name in shared]
        if not marked:
            return []
        staying, notes = [name for name in marked if name in layout.names], []

        def say(names: Sequence[str], fate: str) -> str:
            return f"{recording.origin}: the file marks {listing(names, 8)} as bad. {fate}"

        if gone := [name for name in marked if name not in staying]:
            notes.append(Note(say(gone, "Left out of all the subject's recordings; see dataset.bad_channels."), KIND))
        if staying and (self._are_left_to_a_step or self._are_mended(layout)):
            fate = "Interpolated from the others in all the subject's recordings; see dataset.bad_channels."
            notes.append(Note(say(staying, fate), KIND))
        elif staying:
            why = (
                "dataset.bad_channels says"
                if self.choice == "keep"
                else "the steps need it, or too few others are left"
            )
            fate = f"It went into the model all the same, as {why}."
            notes.append(
                Note(say(staying, fate), "marked_channels_used", "check" if self.choice == "keep" else "grave")
            )
        return notes
