"""The template brain (fsaverage), and its Brodmann areas. Places are in MNI millimetres unless they say otherwise."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import KDTree

from eegbench.errors import UserError, first_line, listing

_NEAR = 8.0  # mm within which a source takes an atlas's label


@cache
def _head_to_mni() -> np.ndarray:
    return np.asarray(
        mne.read_trans(Path(mne.__file__).parent / "data/fsaverage/fsaverage-trans.fif", verbose="error")["trans"]
    )


def to_mni(head_metres: np.ndarray) -> np.ndarray:
    return np.asarray(mne.transforms.apply_trans(_head_to_mni(), head_metres) * 1e3)


def to_head(mni: np.ndarray) -> np.ndarray:
    return np.asarray(mne.transforms.apply_trans(np.linalg.inv(_head_to_mni()), mni / 1e3))


@cache
def cortex() -> np.ndarray:
    """(2, 10242, 3): the vertices of fsaverage5, left and right, which nilearn ships."""
    from nilearn.datasets import load_fsaverage

    sides = load_fsaverage("fsaverage5")["pial"].parts
    return np.array([sides[side].coordinates for side in ("left", "right")], float)


def in_motor_strip(mni: np.ndarray) -> np.ndarray:
    """Roughly areas 4 and 6, for when there is no atlas."""
    return np.asarray((mni[:, 1] > -32) & (mni[:, 1] < 12) & (mni[:, 2] > 35))


def atlas_files(atlas: Path) -> list[Path]:
    """The files of an atlas: one volume, or an annotation of each hemisphere."""
    if atlas.suffix != ".annot":
        return [atlas]
    return [atlas.with_name(re.sub(r"^[lr]h\.", f"{side}.", atlas.name)) for side in ("lh", "rh")]


def in_areas(mni: np.ndarray, areas: Sequence[int], atlas: Path) -> np.ndarray:
    """`atlas` is a FreeSurfer annotation on fsaverage, or an MNI volume whose values are the areas' numbers."""
    for path in atlas_files(atlas):
        if not path.is_file():
            raise UserError(f"The atlas file {path} does not exist.")
    try:
        places, numbers = _annotation(atlas) if atlas.suffix == ".annot" else _volume(atlas)
    except Exception as error:
        raise UserError(f"Cannot read the atlas {atlas}: {first_line(error)}.") from error
    if missing := [area for area in areas if area not in numbers]:
        raise UserError(
            f"{atlas.name} has no area {listing(missing)}. It has: {listing(np.unique(numbers[numbers > 0]), 60)}."
        )
    distance, nearest = KDTree(places).query(mni)
    return np.asarray(np.isin(numbers[nearest], areas) & (distance < _NEAR))


def _area_number(label: str) -> int:
    """Of names such as Brodmann.4, BA4a_exvivo and HCP-MMP's L_6mp_ROI."""
    found = re.fullmatch(r"(?:[LR]_|Brodmann\.|BA)?(\d+)[a-z]*(?:_ROI|_exvivo)?", label)
    return int(found[1]) if found else 0


def _annotation(atlas: Path) -> tuple[np.ndarray, np.ndarray]:
    from nibabel.freesurfer import read_annot

    numbers = []
    for path in atlas_files(atlas):
        labels, _, names = read_annot(path)
        of_label = np.array([*(_area_number(name.decode()) for name in names), 0])  # −1 marks a vertex without one
        numbers.append(of_label[labels[: cortex().shape[1]]])  # fsaverage's first vertices are fsaverage5's
    return cortex().reshape(-1, 3), np.stack(numbers).ravel()


def _volume(atlas: Path) -> tuple[np.ndarray, np.ndarray]:
    from nilearn.image import load_img

    image = load_img(atlas)
    values = np.rint(np.squeeze(image.get_fdata())).astype(int)
    return mne.transforms.apply_trans(image.affine, np.argwhere(values > 0)), values[values > 0]
