"""The decoders. `build` makes one by the name that it has in the config."""

from typing import Any

from eegbench.models.layers.base import literal_twin
from eegbench.models.spec import Model, ModelSpec, Shape, count_parameters
from eegbench.settings import CONF, braindecode_choice, read_choice

__all__ = ["Model", "ModelSpec", "Shape", "build", "count_parameters", "literal_twin", "names", "spec_of"]


def names() -> list[str]:
    """The choices of the config group `model`."""
    return sorted(path.stem for path in (CONF / "model").glob("*.yaml"))


def spec_of(name: str, **options: Any) -> ModelSpec:
    """The checked spec of a choice of `model`, with `options` in place of its defaults."""
    values = (braindecode_choice(name) or read_choice("model", name)) | options
    del values["name"]
    return ModelSpec(target=values.pop("_target_"), options=values).checked()


def build(name: str, *, n_chans: int, n_times: int, n_outputs: int, sfreq: float, **options: Any) -> Model:
    """Make an untrained model.

    Parameters
    ----------
    name : str
        A choice of the group `model`. `names()` lists them.
    n_chans, n_times, n_outputs : int
        The channels and samples of a window, and the number of classes or targets.
    sfreq : float
        The sampling rate in Hz.
    **options
        Keys of the model, such as `dropout`.

    Returns
    -------
    torch.nn.Module
        From (batch, channels, times) to logits or values (batch, outputs). A classical decoder is an `Estimator`.

    Examples
    --------
    >>> import torch, eegbench
    >>> network = eegbench.models.build("eegnet", n_chans=22, n_times=500, n_outputs=4, sfreq=250)
    >>> network(torch.randn(8, 22, 500)).shape
    torch.Size([8, 4])
    """
    shape = Shape(n_chans=n_chans, n_times=n_times, n_outputs=n_outputs, sfreq=sfreq)
    return spec_of(name, **options).start(shape)
