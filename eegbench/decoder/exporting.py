"""A network as an ONNX file."""

import contextlib
import io
import logging
import warnings
from pathlib import Path

import numpy as np
import torch
from torch import nn

from eegbench.decoder.decoder import Decoder
from eegbench.errors import UserError, first_line
from eegbench.models import literal_twin


class _Graph(nn.Module):
    """The learned mix of channels, the network, and the way back to probabilities or the targets' own units."""

    def __init__(self, decoder: Decoder, network: nn.Module, used: np.ndarray) -> None:
        super().__init__()
        self.network, self.mix = network, torch.tensor(decoder.mix[:, used], dtype=torch.float32)
        scale, self.gain = decoder.scale, decoder.gain
        self.scale = (
            None if scale is None else torch.tensor(np.array([scale.deviation, scale.mean]), dtype=torch.float32)
        )

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        outputs: torch.Tensor = self.network(self.mix @ windows)
        return (self.gain * outputs).softmax(1) if self.scale is None else outputs * self.scale[0] + self.scale[1]


def export_onnx(decoder: Decoder, path: Path) -> list[str]:
    """The input is (batch, channels, times) after the steps on recordings and trials. Gives those channels."""
    if not isinstance(decoder.model, nn.Module):
        raise UserError(
            f"Only networks go to ONNX, and this is a {type(decoder.model).__name__}. Use eegbench.load_decoder."
        )
    if decoder.reference is not None:
        raise UserError(
            "This decoder follows drift, which a fixed ONNX graph cannot. Use eegbench.load_decoder, or train it with "
            "strategy.adapt=none."
        )
    used = np.flatnonzero(decoder.mix.any(0))
    channels = [decoder.info.trial_channels[row] for row in used]
    example = torch.zeros(2, len(used), decoder.info.shape.n_times)
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with (
        literal_twin(decoder.model),
        warnings.catch_warnings(action="ignore"),
        contextlib.redirect_stderr(io.StringIO()),
    ):
        try:
            program = torch.onnx.export(
                _Graph(decoder, decoder.model, used).eval(),
                (example,),
                input_names=["windows"],
                output_names=["values" if decoder.scale else "probabilities"],
                dynamic_shapes=({0: "batch"},),
                dynamo=True,
                verbose=False,
            )
        except Exception as error:
            raise UserError(
                f"torch cannot export this network to ONNX: {first_line(error.__cause__ or error)}"
            ) from error
    assert program is not None
    program.model.metadata_props.update(channels=",".join(channels), eegbench=decoder.info.model_dump_json())
    path.parent.mkdir(parents=True, exist_ok=True)
    program.save(path, external_data=False)
    return channels
