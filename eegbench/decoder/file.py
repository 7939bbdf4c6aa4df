"""The decoder file: safetensors, with a JSON description in its header. It holds no pickle."""

import hashlib
from pathlib import Path

import numpy as np
import torch
from pydantic import ValidationError
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from eegbench.decoder.adaptation import DriftReference
from eegbench.decoder.decoder import Decoder, DecoderInfo
from eegbench.decoder.learning import Learning
from eegbench.errors import UserError
from eegbench.models.any_model import load_state, state_of, under
from eegbench.training.objective import TargetScale

# 2 added candidates and the reference of a decoder that follows drift; 3 the gain, `trained_on`, learned labels
# and the rule.
FORMAT_VERSION = 3
SUFFIX = ".safetensors"


def _checksum(description: str, arrays: dict[str, np.ndarray]) -> str:
    checksum = hashlib.sha256(description.encode())
    for name in sorted(arrays):
        checksum.update(f"{name}{arrays[name].shape}{arrays[name].dtype}".encode() + arrays[name].tobytes())
    return checksum.hexdigest()


def save_decoder(decoder: Decoder, path: Path) -> None:
    """Write it as one safetensors file."""
    state = state_of(decoder.model)
    arrays = {"mix": decoder.mix, "gain": np.array([decoder.gain])}
    arrays |= {f"model/{name}": value for name, value in state.items()}
    arrays |= {f"learned/{place}": matrix for place, matrix in decoder.learned.items()}
    if decoder.scale is not None:
        arrays |= {"target/mean": decoder.scale.mean, "target/deviation": decoder.scale.deviation}
    if decoder.reference is not None:
        arrays |= {f"drift/{name}": value for name, value in vars(decoder.reference).items()}
    if decoder.learning is not None:
        arrays |= {f"learning/{name}": value for name, value in decoder.learning.arrays.items()}
    arrays = {name: np.array(value, order="C") for name, value in arrays.items()}
    write_contents(decoder.info, arrays, path)


def write_contents(info: DecoderInfo, arrays: dict[str, np.ndarray], path: Path) -> None:
    """Write what `read_contents` gives."""
    description = info.model_dump_json()
    header = {"format_version": str(FORMAT_VERSION), "eegbench": description, "sha256": _checksum(description, arrays)}
    path.write_bytes(save(arrays, header))


def read_contents(path: Path) -> tuple[DecoderInfo, dict[str, np.ndarray]]:
    """The file's description and arrays. Nothing that it names is imported or built yet."""
    if not path.is_file():
        raise UserError(f"There is no decoder file {path}. A run lists its own in decoders/index.csv.")
    damaged = UserError(f"{path} is damaged, or is not an eegbench decoder. Copy it again from its run.")
    try:
        with safe_open(path, "numpy") as file:
            header = file.metadata() or {}
            version = int(header["format_version"])
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (not a dict)
    except (SafetensorError, KeyError, ValueError, TypeError) as error:
        raise damaged from error
    if version > FORMAT_VERSION:
        raise UserError(
            f"{path} has the newer format version {version}; this eegbench reads up to {FORMAT_VERSION}. "
            "Upgrade eegbench."
        )
    if header.get("sha256") != _checksum(header.get("eegbench", ""), arrays):
        raise damaged
    try:
        return DecoderInfo.model_validate_json(header.get("eegbench", "")), arrays
    except ValidationError as error:
        raise damaged from error


def read_decoder(path: Path) -> Decoder:
    """Open a decoder of eegbench's own store. It builds whatever the file names, so it is not for other people's."""
    return build_decoder(*read_contents(path))


def build_decoder(info: DecoderInfo, arrays: dict[str, np.ndarray]) -> Decoder:
    """Build the model that `info` names, and give it its learned values."""
    with torch.random.fork_rng(devices=[]):
        model = info.model.build(info.shape)
    load_state(model, under("model/", arrays))
    learned = {int(place): matrix for place, matrix in under("learned/", arrays).items()}
    scale = TargetScale(**under("target/", arrays)) if info.task.continuous else None
    drift, gain = under("drift/", arrays), float(arrays["gain"].item()) if "gain" in arrays else 1.0
    reference, taught = DriftReference(**drift) if drift else None, under("learning/", arrays)
    return Decoder(info, model, arrays["mix"], learned, scale, reference, gain, Learning(taught) if taught else None)
