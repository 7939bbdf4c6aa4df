"""What a file's signal is like before any step. A decoder keeps this, to compare new files with."""

from collections.abc import Sequence

import numpy as np

from eegbench.data.cap_order import CapOrder, cap_order
from eegbench.data.checks import sampled_windows, sizes_of
from eegbench.data.levels import levels_of
from eegbench.data.recording import Layout, Recording
from eegbench.data.trials import Electrode, Profile
from eegbench.notes import Note

_SHORT = 10.0  # seconds
_VALUES_AT_ONCE = 200_000  # few enough for the cache
# The size of the electrodes' mean, as a share of an electrode's.
_CANCELLED, _NOT_CANCELLED = 0.01, 0.1


def by_file(recordings: Sequence[Recording]) -> list[list[int]]:
    """The places in the list of each file's recordings. A session's short files count as one."""
    files: dict[str, list[int]] = {}
    for number, recording in enumerate(recordings):
        files.setdefault(recording.file or recording.origin, []).append(number)
    groups: dict[tuple[str, str, tuple[str, ...]], list[int]] = {}
    for name, numbers in files.items():
        is_short = sum(recordings[number].duration for number in numbers) < _SHORT
        for number in numbers:
            recording = recordings[number]
            channels = (*recording.layout.names, str(recording.layout.sfreq))
            groups.setdefault(("" if is_short else name, recording.session, channels), []).append(number)
    return list(groups.values())


def typical_size(windows: np.ndarray) -> float:
    """Of the channels that are not flat, to two digits; 0 if all are."""
    sizes = sizes_of(windows)
    return float(f"{np.median(sizes[sizes > 0]):.2g}") if sizes.any() else 0.0


def profile_of(recordings: Sequence[Recording], used: Layout, order: CapOrder | None) -> Profile:
    """Of one file's recordings, on those brain channels of `used` that it has."""
    first, wanted = recordings[0], {name.casefold() for name in used.take(used.brain).names}
    rows = [row for row, name in enumerate(first.layout.names) if name.casefold() in wanted]
    windows = sampled_windows(recordings, rows)
    size, is_average = typical_size(windows), None
    if size and len(rows) == len(wanted) >= 3 and used.rows_of_kind("eeg", "ecog"):
        share = sizes_of(windows.mean(1, keepdims=True)).item() / size
        is_average = True if share < _CANCELLED else False if share > _NOT_CANCELLED else None
    return Profile(
        stated=first.stated,
        ending=first.origin.rpartition(".")[2].lower() if "." in first.origin else "",
        size=size,
        sums_to_zero=is_average,
        names_fit=order.is_right if order and (order.is_right or order.is_wrong) else None,
        electrodes=_electrodes(windows, first.layout.take(rows)),
    )


def _electrodes(windows: np.ndarray, layout: Layout) -> tuple[Electrode, ...]:
    groups = np.array_split(windows, min(len(windows), 1 + windows.size // _VALUES_AT_ONCE))
    found = [levels_of(np.nan_to_num(group, posinf=0, neginf=0), layout.sfreq) for group in groups]
    levels, mains = (np.concatenate(parts, -2) for parts in zip(*found, strict=True))
    return tuple(map(Electrode, layout.names, np.median(levels, 0).tolist(), np.median(mains.max(0), 0).tolist()))


def usual_electrodes(profiles: Sequence[Profile]) -> tuple[Electrode, ...]:
    """Each electrode's median over the profiles that have it, to two digits."""
    by_name: dict[str, list[tuple[float, float]]] = {}
    for profile in profiles:
        for name, level, mains in profile.electrodes:
            by_name.setdefault(name, []).append((level, mains))
    return tuple(
        Electrode(name, *(float(f"{value:.2g}") for value in np.median(values, 0))) for name, values in by_name.items()
    )


def distinct_profiles(profiles: Sequence[Profile]) -> tuple[Profile, ...]:
    """Each different one among a subject's files. Only the first keeps the electrodes, so that decoders stay small."""
    first, *others = dict.fromkeys(profile.model_copy(update={"electrodes": ()}) for profile in profiles)
    return first.model_copy(update={"electrodes": usual_electrodes(profiles)}), *others


def cap_notes(recordings: Sequence[Recording]) -> list[Note]:
    """A note for each file among the recordings whose names are out of order."""
    files = [[recordings[number] for number in numbers] for numbers in by_file(recordings)]
    orders = [(of_file[0].origin, cap_order(of_file)) for of_file in files]
    return [order.note(origin) for origin, order in orders if order and order.is_wrong]


def profiled(recordings: list[Recording], used: Layout) -> tuple[Profile, ...]:
    """Each different profile among the files. A file whose names are out of order gets a note, in place."""
    profiles = []
    for numbers in by_file(recordings):
        of_file = [recordings[number] for number in numbers]
        order = cap_order(of_file)
        if order and order.is_wrong:
            recordings[numbers[0]] = of_file[0].noting(order.note(of_file[0].origin))
        profiles.append(profile_of(of_file, used, order))
    return distinct_profiles(profiles)
