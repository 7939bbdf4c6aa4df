"""Which samples may be decoded. None passes before the signal has been checked, and its unit is known."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from eegbench.data.cap_order import cap_order
from eegbench.data.profiles import profile_of
from eegbench.data.readers.options import MICROVOLTS_IN
from eegbench.data.recording import Recording
from eegbench.decoder.comparing import differences
from eegbench.decoder.decoder import Decoder
from eegbench.decoder.recordings import selected
from eegbench.online.arrivals import Block, joined
from eegbench.online.health import FLAT, SignalWatch
from eegbench.online.intake import Intake

NO_VALUES, UNCHECKED = "no values", "unchecked"
_SECONDS_FOR_THE_CAP = 12.0
_SECONDS_BETWEEN_NOTES = 10.0


class Gate:
    """Gives each block back in µV, with the kind of fault that keeps it from the decoder, or None."""

    def __init__(
        self, decoder: Decoder, intake: Intake, bads: Sequence[str], keep_going: bool, note: Callable[[str, str], None]
    ) -> None:
        self._decoder, self._intake, self._bads, self._keep_going, self._note = decoder, intake, bads, keep_going, note
        self._sfreq = intake.match.sfreq
        self.watch = SignalWatch(decoder, self._sfreq, bads)
        self._gains = selected(intake.match.gains, intake.match.rows).astype(np.float32)[:, None]
        self._held: list[Block] = []
        self._sound: list[np.ndarray] | None = []  # until there is enough to judge the cap by
        self._noted: dict[tuple[str, bool], tuple[str, float, float]] = {}  # the text, and when it was told and seen

    def push(self, block: Block) -> Iterator[tuple[Block, str | None]]:
        for run in block.runs():
            if run.lost[0]:
                yield from self.finish()
                yield run, NO_VALUES
                continue
            self._held.append(run)
            unseen = run.values if np.isfinite(self._gains).all() else self._once_the_unit_is_known()
            if unseen is not None:
                self.watch.see(unseen * self._gains)
                self._tell((run.first + run.size) / self._sfreq)
            elif sum(held.size for held in self._held) >= self.watch.n_needed:
                self._note(FLAT, "All electrodes: flat.")
                yield from self._release(FLAT)
            if self.watch.has_decided:
                yield from self._release(self.watch.fault.kind if self.watch.fault and not self._keep_going else None)

    def finish(self) -> Iterator[tuple[Block, str | None]]:
        """What still waits for the first check."""
        return self._release(UNCHECKED)

    def _release(self, fault: str | None) -> Iterator[tuple[Block, str | None]]:
        while self._held:
            block = self._held.pop(0)
            block = block._replace(values=block.values * self._gains)
            if fault is None and self._sound is not None:
                self._check_the_cap(block.values, self._sound)
            yield block, fault

    def _once_the_unit_is_known(self) -> np.ndarray | None:
        """The held samples, if their size has now shown the unit. It is never taken for a smaller one than µV."""
        values = joined(self._held).values
        if values.shape[1] < self.watch.n_needed or not np.ptp(values, axis=1).any():
            return None
        scale = self.watch.scale_of(values) or 1.0
        unit = min(("uV", "mV", "V"), key=lambda unit: abs(np.log(scale * MICROVOLTS_IN[unit])))
        match = self._intake.match
        self._intake.match = match = replace(match, gains=np.nan_to_num(match.gains, nan=MICROVOLTS_IN[unit]))
        self._intake.recorder.state_gains(match.gains)
        self._gains = selected(match.gains, match.rows).astype(np.float32)[:, None]
        self._note("unit", f"The stream states no unit. By its size it was taken as {unit}; the key unit sets another.")
        return values

    def _tell(self, time: float) -> None:
        """A finding is told when it is new, and again if it has changed after a while."""
        for kind, text, stops in self.watch.findings if self.watch.has_decided else ():
            before, told_at, seen_at = self._noted.get((kind, stops), ("", -np.inf, -np.inf))
            if time - (told_at if text != before else seen_at) > _SECONDS_BETWEEN_NOTES:
                before, told_at = text, time
                self._note(
                    kind, f"{text} Nothing is decoded while this lasts." if stops and not self._keep_going else text
                )
            self._noted[kind, stops] = before, told_at, time

    def _check_the_cap(self, values: np.ndarray, sound: list[np.ndarray]) -> None:
        """Once, as `predict` does for a file: the order of the names, and the reference."""
        sound.append(values)
        if sum(piece.shape[1] for piece in sound) < _SECONDS_FOR_THE_CAP * self._sfreq:
            return
        self._sound, info = None, self._decoder.info
        layout = info.recorded.model_copy(update={"sfreq": self._sfreq})
        recording = Recording(np.hstack(sound), layout, origin="The stream", bads=tuple(self._bads))
        order = cap_order([recording])
        if order and order.is_wrong and not any(profile.names_fit is False for profile in info.trained_on):
            self._note(
                "cap_order",
                "The channel names are probably in the wrong order, as electrodes that lie side by side do not "
                "correlate best. Check them against the amplifier's list, and give the right order in channel_names.",
            )
        for difference in differences(info, profile_of([recording], info.recorded, order), recording.origin):
            if difference.kind != "other_size":  # the watch has a finer measure
                self._note(difference.kind, difference)
