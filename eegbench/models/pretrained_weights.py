"""Weights that someone else has trained: finding them, reading them as data, and giving them to a network."""

import hashlib
import importlib
import io
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import safetensors.torch
import torch
from torch import nn

from eegbench.errors import UserError, first_line, listing
from eegbench.settings import Settings

_USUAL_FILES = ("model.safetensors", "pytorch_model.bin")
_ENDINGS = (".safetensors", ".bin", ".pt", ".pth", ".ckpt")
_CONFIG = "config.json"
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")


class Weights(Settings):
    """The file that a network starts from. A saved decoder names it, and never opens it."""

    name: str  # as the user gave it
    path: str
    sha256: str
    channels: tuple[str, ...] = ()  # that it was trained on, if its config says
    sfreq: float | None = None


class Loading(NamedTuple):
    """How far a file's weights fit a network. The lists hold names of weights."""

    share: float  # of the network's parameters that were loaded
    absent: list[str]
    of_other_shape: list[str]
    unused: list[str]


def _from_the_hub(name: str) -> Path:
    """The folder in the hub's cache. Only the config and the weights are fetched, and never a repository's code."""
    try:
        hub = importlib.import_module("huggingface_hub")
    except ImportError:
        raise UserError(
            f"model.weights: there is no folder {name}. If it is a name on the Hugging Face Hub, install the hub's "
            "client with: pip install huggingface_hub."
        ) from None
    try:
        folder = Path(hub.snapshot_download(name, allow_patterns=[_CONFIG, _USUAL_FILES[0]]))
        if not (folder / _USUAL_FILES[0]).is_file():
            folder = Path(hub.snapshot_download(name, allow_patterns=[_CONFIG, *_USUAL_FILES]))
    except Exception as error:  # the client's errors have no common class
        raise UserError(
            f"model.weights: there is no folder {name}, and the Hugging Face Hub does not give it: {first_line(error)}"
        ) from error
    return folder


def weights_file(name: str) -> Path:
    """The file of weights that a path, a folder or a name on the Hugging Face Hub stands for."""
    path = Path(name).expanduser()
    if path.is_file():
        return path.absolute()
    if not path.is_dir():
        # A mistyped path is not to be sent anywhere.
        if not _HUB_NAME.fullmatch(name) or path.parent.is_dir() or path.suffix in _ENDINGS:
            raise UserError(f"model.weights: there is no file or folder {path.absolute()}.")
        path = _from_the_hub(name)
    usual = [path / file for file in _USUAL_FILES if (path / file).is_file()]
    files = usual[:1] or sorted(file for file in path.iterdir() if file.suffix in _ENDINGS)
    if len(files) != 1:
        held = listing([file.name for file in files]) or "none"
        raise UserError(f"model.weights: {name} must hold one file of weights, and holds {held}. Name the file.")
    return files[0].absolute()


def config_beside(file: Path) -> dict[str, Any]:
    """The arguments that the network was built with; empty if no config.json lies beside the weights."""
    path = file.parent / _CONFIG
    try:
        config = json.loads(path.read_bytes()) if path.is_file() else {}
    except (OSError, ValueError) as error:
        raise UserError(f"model.weights: {path} cannot be read as JSON: {first_line(error)}") from error
    if not isinstance(config, dict):
        raise UserError(f"model.weights: {path} must hold the network's arguments by name.")
    return config


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise UserError(f"model.weights: {path} cannot be read: {error.strerror}.") from error


def described(name: str, file: Path, config: dict[str, Any]) -> Weights:
    """With the file's hash, so that other weights make other fits."""
    electrodes, sfreq = config.get("chs_info"), config.get("sfreq")
    electrodes = electrodes if isinstance(electrodes, list) else []
    channels = tuple(str(entry.get("ch_name")) for entry in electrodes if isinstance(entry, dict))
    sha256, rate = hashlib.sha256(_content(file)).hexdigest(), sfreq if isinstance(sfreq, int | float) else None
    return Weights(name=name, path=str(file), sha256=sha256, channels=channels, sfreq=rate)


def _tensors(weights: Weights) -> dict[str, torch.Tensor]:
    """Of a file that torch has saved, only tensors and plain containers are read, so none of its code runs."""
    path = Path(weights.path)
    content = _content(path)
    if hashlib.sha256(content).hexdigest() != weights.sha256:
        raise UserError(f"model.weights: {path} has changed during the run. Run the command again.")
    try:
        if path.suffix == ".safetensors":
            held: Any = safetensors.torch.load(content)
        else:
            held = torch.load(io.BytesIO(content), "cpu", weights_only=True)
    except Exception as error:  # torch raises whatever the damage leads to
        raise UserError(
            f"model.weights: {path} is damaged, or holds more than tensors, and so could run code. "
            "Save the network's state_dict() as safetensors."
        ) from error
    held = held.get("state_dict", held) if isinstance(held, dict) else {}
    entries = held.items() if isinstance(held, dict) else ()
    tensors = {str(name): value for name, value in entries if isinstance(value, torch.Tensor)}
    if broken := [name for name, value in tensors.items() if not value.isfinite().all()]:
        raise UserError(f"model.weights: in {path}, {listing(broken, 6)} holds NaN or infinite values.")
    return tensors


def _load(network: nn.Module, tensors: dict[str, torch.Tensor]) -> Loading:
    renamed = getattr(network, "mapping", None) or {}  # braindecode's table of its layers' earlier names
    given, wanted = {renamed.get(name, name): value for name, value in tensors.items()}, network.state_dict()
    fitting = {name: value for name, value in given.items() if name in wanted and wanted[name].shape == value.shape}
    nn.Module.load_state_dict(network, fitting, strict=False)
    # A layer that two names share is loaded by either, and safetensors keeps only one of them.
    loaded = {wanted[name].data_ptr() for name in fitting}
    parameters = list(network.parameters())
    n_loaded = sum(parameter.numel() for parameter in parameters if parameter.data_ptr() in loaded)
    return Loading(
        share=n_loaded / max(1, sum(parameter.numel() for parameter in parameters)),
        absent=[name for name, value in wanted.items() if name not in given and value.data_ptr() not in loaded],
        of_other_shape=[name for name in wanted if name in given and name not in fitting],
        unused=[name for name in given if name not in wanted],
    )


def load_weights(networks: Iterable[nn.Module], weights: Weights) -> Loading:
    """Gives each network the weights that fit it by name and shape. The answer is of the one that got the fewest."""
    tensors = _tensors(weights)
    loading = min(_load(network, tensors) for network in networks)
    if not loading.share:
        raise UserError(
            f"model.weights: no weight of {weights.path} fits the network. The file has "
            f"{listing(list(tensors), 3) or 'no tensor'}, and the network "
            f"{listing(loading.absent + loading.of_other_shape, 3)}. Check the name of the model."
        )
    return loading
