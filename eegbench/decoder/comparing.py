"""How a new signal differs from those that a decoder was trained on."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from eegbench.data.channels import clean_name
from eegbench.data.trials import Profile
from eegbench.decoder.decoder import DecoderInfo
from eegbench.notes import Note

_OTHER_SIZE = 30.0  # times; people, references and filters differ by less, and units by a thousand
_UNITS = {-2: "V", -1: "mV", 1: "nV"}  # by the power of 1000 by which their numbers exceed those in µV
_FILTERS = {"highpass": "high-pass", "lowpass": "low-pass", "notch": "notch"}


def size_ratio(size: float, trained_on: Sequence[Profile], limit: float = _OTHER_SIZE) -> float | None:
    """The size over that of the nearest training file; None where it is near enough, or either is unknown."""
    ratios = [size / profile.size for profile in trained_on if size and profile.size]
    nearest = min(ratios, key=lambda ratio: abs(np.log(ratio)), default=1.0)
    return None if 1 / limit < nearest < limit else nearest


def size_difference(ratio: float) -> str:
    """Completes "The signal is ...", and names the unit that would explain it."""
    factor = float(f"{max(ratio, 1 / ratio):.2g}")
    text = f"about {factor:,.0f} times {'larger' if ratio > 1 else 'smaller'} than in training"
    unit = _UNITS.get(round(np.log10(ratio) / 3))
    return f"{text}, as if {unit} were taken for µV" if unit else text


def _reference(profile: Profile) -> str | None:
    """The signal itself shows an average reference, whatever the file says. Else its words, in one spelling."""
    if profile.sums_to_zero:
        return "average"
    stated = profile.stated.reference
    if stated and re.search(r"(?i)average|^(car|avg)$", stated):
        return "average"
    return clean_name(stated).casefold() if stated else None


def _reference_difference(new: Profile, trained_on: Sequence[Profile]) -> str | None:
    ours, theirs = _reference(new), [_reference(profile) for profile in trained_on]
    if new.sums_to_zero and all(
        profile.sums_to_zero is False and _reference(profile) != ours for profile in trained_on
    ):
        return "it has the average reference, and the training files had another"
    if new.sums_to_zero is False and ours != "average" and all(profile.sums_to_zero for profile in trained_on):
        return "the training files had the average reference, and it has another"
    # "custom" only says that the reference was changed, so it may be any that the other side names.
    if ours and all(theirs) and ours not in theirs and "custom" not in (ours, *theirs):
        before = trained_on[0].stated.reference or "average"
        return f"its reference is {new.stated.reference or ours}, and that of training was {before}"
    if (ours == "custom" and not any(theirs)) or (ours is None and set(theirs) == {"custom"}):
        return f"{'it states' if ours else 'the training files state'} a changed reference, and the other side does not"
    return None


def _filter_differences(new: Profile, trained_on: Sequence[Profile]) -> Iterator[str]:
    def told(cutoff: float | None) -> str:
        return f"{cutoff:g} Hz" if cutoff else "none" if cutoff == 0 else "not stated"

    for field, name in _FILTERS.items():
        ours, theirs = getattr(new.stated, field), [getattr(profile.stated, field) for profile in trained_on]
        # That a file is silent on a filter means something only beside files of its format.
        is_comparable = ours is not None or any(profile.ending == new.ending for profile in trained_on)
        if is_comparable and not any(np.isclose(ours or 0, cutoff or 0, rtol=0.05) for cutoff in theirs):
            yield f"its {name} filter is {told(ours)} (in training: {told(theirs[0])})"


def differences(info: DecoderInfo, new: Profile, origin: str) -> Iterator[Note]:
    """A note for each way in which the file is like none of the training files."""
    trained_on = info.trained_on
    if not trained_on:
        return
    if ratio := size_ratio(new.size, trained_on):
        text = f"{origin}: the signal is {size_difference(ratio)}. Check its unit; the key unit sets that of a file."
        yield Note(text, "other_size", "grave")
    is_rereferenced = any(step["step"] == "reference" for step in info.steps)
    if not is_rereferenced and (difference := _reference_difference(new, trained_on)):
        text = f"{origin}: {difference}. Give both the same, or train with the step reference."
        yield Note(text, "other_reference", "grave")
    if filters := list(_filter_differences(new, trained_on)):
        text = f"{origin}: {', and '.join(filters)}. That matters if it reaches into the band that the decoder reads."
        yield Note(text, "other_filters")
    if new.names_fit and all(profile.names_fit is False for profile in trained_on):
        text = (
            f"{origin}: its channel names fit its signals, but those of the training files seemed to be in the wrong "
            "order. The decoder then reads other electrodes than it learned from. Mend those names and train again."
        )
        yield Note(text, "cap_order", "grave")
