"""Head models: where the sources lie, and how each shows at the electrodes."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from eegbench.data import head
from eegbench.data.channels import clean_name, scalp_info
from eegbench.data.readers.library_errors import reading
from eegbench.data.recording import Channel
from eegbench.errors import UserError, first_line, listing
from eegbench.preprocess.sources.anatomy import cortex, to_head

_DEEPEST_SHELL = 0.86  # of the head's radius; the sphere's brain ends at 0.9


class Head(NamedTuple):
    places: np.ndarray  # (sources, 3), metres, head frame
    fields: Callable[[np.ndarray], np.ndarray]  # some sources' numbers → (channels, sources, 1 or 3 orientations)


def load_head(name: str, channels: Sequence[Channel]) -> Head:
    """The head model `sphere` or `fsaverage`, or the one in the file of this name."""
    if name == "sphere":
        return _sphere(channels)
    if name == "fsaverage":
        return _fsaverage(channels)
    path = Path(name).expanduser()
    if not path.is_file():
        raise UserError(f"The step lcmv takes as head sphere, fsaverage, or a file, and there is no file {name}.")
    with reading(path):
        return (
            _new_york(path, channels)
            if path.suffix == ".mat"
            else _forward(mne.read_forward_solution(path), path.name, channels)
        )


def _sphere(channels: Sequence[Channel]) -> Head:
    """The template's cortex in a layered sphere. What sticks out is drawn in for the fields."""
    places = to_head(cortex().reshape(-1, 3))
    offsets = places - head.CENTRE
    inside = (
        head.CENTRE + offsets * np.minimum(1, _DEEPEST_SHELL * head.RADIUS / np.linalg.norm(offsets, axis=1))[:, None]
    )
    return Head(places, lambda chosen: head.lead_field(channels, inside[chosen]))


def _fsaverage(channels: Sequence[Channel]) -> Head:
    try:
        folder = Path(mne.get_config("SUBJECTS_DIR", "")) / "fsaverage"
        if not (folder / "bem/fsaverage-5120-5120-5120-bem-sol.fif").is_file():
            folder = Path(mne.datasets.fetch_fsaverage(verbose="error"))
    except (OSError, ValueError) as error:
        raise UserError(
            f"Cannot download fsaverage: {first_line(error)}. Set SUBJECTS_DIR to a folder that holds it."
        ) from error
    space, bem = (folder / f"bem/fsaverage-{name}.fif" for name in ("ico-5-src", "5120-5120-5120-bem-sol"))
    forward = mne.make_forward_solution(
        scalp_info(channels), "fsaverage", space, bem, meg=False, mindist=5, verbose="error"
    )
    return _forward(forward, "fsaverage", channels)


def _rows(known: Sequence[str], channels: Sequence[Channel], origin: str) -> list[int]:
    rows = {clean_name(name).casefold(): row for row, name in enumerate(known)}
    if lacking := [channel.name for channel in channels if channel.name.casefold() not in rows]:
        raise UserError(f"The head model {origin} has no electrode {listing(lacking)}. Add them to dataset.exclude.")
    return [rows[channel.name.casefold()] for channel in channels]


def _forward(forward: mne.Forward, origin: str, channels: Sequence[Channel]) -> Head:
    fields = forward["sol"]["data"][_rows(forward["sol"]["row_names"], channels, origin)]
    return Head(forward["source_rr"], lambda chosen: fields.reshape(len(channels), forward["nsource"], -1)[:, chosen])


def _new_york(path: Path, channels: Sequence[Channel]) -> Head:
    """Huang, Parra and Haufe (2016), at its 2,000 sources. h5py shows MATLAB's axes reversed."""
    import h5py

    with h5py.File(path) as file:
        names = ["".join(map(chr, file[reference][()].ravel())) for reference in file["sa/clab_electrodes"][()].ravel()]
        nodes = file["sa/cortex2K/in_from_cortex75K"][()].ravel().astype(int) - 1
        fields = file["sa/cortex75K/V_fem_normal"][()].T[_rows(names, channels, path.name)][:, nodes]
        return Head(to_head(file["sa/cortex75K/vc"][()].T[nodes]), lambda chosen: fields[:, chosen, None])
