"""What the structs in an array file state about its signal: those of FieldTrip, BioSig and EEGLAB."""

import numpy as np

from eegbench.data.readers import eeglab
from eegbench.data.readers.array_files import Variables
from eegbench.data.readers.fieldtrip import fieldtrip_data, fieldtrip_header, is_fieldtrip_data, is_fieldtrip_header
from eegbench.data.readers.headers import GDF_UNITS
from eegbench.data.readers.options import Unknown
from eegbench.data.readers.structs import ArrayHeader, Struct, entries, inner, numbers, one_number, structs_in, texts
from eegbench.data.recording import Stated
from eegbench.errors import UserError, first_line, listing
from eegbench.notes import Note

_BIOSIG_KINDS = {"O": "eog", "C": "ecg", "M": "emg", "T": "stim", "R": "misc", "S": "misc"}
_NAMED_KINDS = {kind: kind for kind in ("eog", "emg", "ecg", "ecog", "seeg", "misc", "stim")} | {"trig": "stim"}


def _is_biosig(struct: Struct) -> bool:
    return "SampleRate" in struct and "POS" not in struct and bool({"EVENT", "NS", "Label", "TRIG"} & set(struct))


def _biosig(prefix: str, struct: Struct) -> ArrayHeader:
    filters, names = inner(struct, "Filter"), texts(struct.get("Label"))
    units = [GDF_UNITS.get(code, "") for code in numbers(struct.get("PhysDimCode")).tolist()]
    units = units if any(units) else texts(struct.get("PhysDim"))
    notes = []
    if n_marked := int(np.nansum(numbers(struct.get("ArtifactSelection")) > 0)):
        note = f"{prefix}ArtifactSelection marks {n_marked} trials as artefacts. They were not left out."
        notes.append(Note(note, "marked_trials"))
    highpass, lowpass, notch = (one_number(filters.get(name)) for name in ("HighPass", "LowPass", "Notch"))
    return ArrayHeader(
        "BioSig",
        axes=("times", "channels"),
        sfreq=one_number(struct["SampleRate"]),
        names=names,
        kinds=[_BIOSIG_KINDS.get(letter, "eeg") for letter in "".join(texts(struct.get("CHANTYP")))],
        units=units * len(names) if len(units) == 1 else units,
        stated=Stated(highpass=highpass, lowpass=lowpass, notch=notch if notch and notch > 1 else None),
        notes=tuple(notes),
    )


def _is_eeglab(struct: Struct) -> bool:
    sizes = ("srate", "nbchan", "pnts", "trials")  # each is a list in ALLEEG, an array of structs
    return "data" in struct and all(len(entries(struct.get(name))) == 1 and one_number(struct[name]) for name in sizes)


def _eeglab(prefix: str, struct: Struct) -> ArrayHeader:
    channels, n_epochs, sfreq = inner(struct, "chanlocs"), int(struct["trials"]), float(struct["srate"])
    header = ArrayHeader(
        "EEGLAB",
        f"{prefix}data",
        ("channels", "times"),
        sfreq=sfreq,
        names=texts(channels.get("labels")),
        kinds=[_NAMED_KINDS.get(kind.casefold(), "eeg") for kind in texts(channels.get("type"))],
        units=["uV"] * int(struct["nbchan"]),
        stated=Stated(reference=eeglab.reference_of(struct)),
    )
    if n_epochs == 1:
        return header
    in_samples = [
        [event._replace(onset=event.onset * sfreq, duration=event.duration * sfreq) for event in events]
        for events in eeglab.epoch_events(dict(struct))
    ]
    starts = np.full(n_epochs, float(struct.get("xmin", 0)) * sfreq)
    return header._replace(axes=("channels", "times", "trials"), starts=starts, epoch_events=in_samples)


def signals_in_structs(variables: Variables) -> dict[str, tuple[str, Struct]]:
    """The variables that FieldTrip's and EEGLAB's structs hold their signals in, each with its struct."""
    return {
        f"{prefix}{'trial' if is_fieldtrip_data(struct) else 'data'}": (prefix, struct)
        for prefix, struct in structs_in(variables.tree)
        if is_fieldtrip_data(struct) or _is_eeglab(struct)
    }


def _with_its_signal(header: ArrayHeader, variables: Variables, data: str | None) -> ArrayHeader | None:
    """A header that stands beside its signal, if that has its number of channels."""
    matrices = {
        name: shape
        for name, shape in variables.shapes.items()
        if shape and len(shape) == 2 and data in (None, name) and (len(header.names) in shape or not header.names)
    }
    if not matrices or header.axes is None:
        return None
    name = max(matrices, key=lambda name: np.prod(matrices[name]))
    if data is None and max(matrices[name]) < max(header.sfreq or 0, 4 * len(header.names)):  # the header's own
        return None
    is_swapped = matrices[name][header.axes.index("channels")] != (len(header.names) or min(matrices[name]))
    return header._replace(data=name, axes=header.axes[::-1] if is_swapped else header.axes)


def array_header(variables: Variables, data: str | None) -> ArrayHeader:
    """The header of the signal `data`, or of the only signal that has one. It is empty if no struct is known."""
    try:
        return _array_header(variables, data)
    except (ValueError, TypeError, IndexError) as error:
        raise UserError(
            f"{variables.origin} has the fields of a struct of FieldTrip, BioSig or EEGLAB, but not their usual shapes "
            f"({first_line(error)}). Save it again from the toolbox, or save the signal as a plain matrix."
        ) from error


def _array_header(variables: Variables, data: str | None) -> ArrayHeader:
    signals = signals_in_structs(variables)
    chosen = [name for name, (prefix, _) in signals.items() if data in (None, name, prefix.removesuffix("."))]
    if len(chosen) > 1:
        raise Unknown("data", f"{variables.origin} has several signals. Set dataset.data to one of: {listing(chosen)}.")
    if chosen:
        prefix, struct = signals[chosen[0]]
        return (
            fieldtrip_data(prefix, struct, variables.origin) if is_fieldtrip_data(struct) else _eeglab(prefix, struct)
        )
    headers = [
        _biosig(prefix, struct) if _is_biosig(struct) else fieldtrip_header(struct)
        for prefix, struct in structs_in(variables.tree)
        if _is_biosig(struct) or is_fieldtrip_header(struct)
    ]
    fitting = list(filter(None, (_with_its_signal(header, variables, data) for header in headers)))
    if len(fitting) == 1:
        return fitting[0]
    note = f"it has {len(headers)} headers of BioSig or FieldTrip, and {len(fitting)} fit the signal. None was used."
    return ArrayHeader(notes=(Note(note, "unused_header"),) if headers else ())
