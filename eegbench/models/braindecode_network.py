"""Any of braindecode's networks, by its name there."""

import importlib
import inspect
from typing import Any

import torch
from torch import nn

from eegbench.data.channels import scalp_info
from eegbench.data.recording import Layout
from eegbench.errors import UserError, first_line, suggest


def _networks() -> dict[str, type[nn.Module]]:
    try:
        models = importlib.import_module("braindecode.models")
    except (ImportError, OSError) as error:
        raise UserError(
            f"This model needs braindecode, which cannot be imported ({first_line(error)}). "
            "Install it with: pip install braindecode, or install eegbench with its extra [braindecode]."
        ) from None
    classes = dict(inspect.getmembers(models, inspect.isclass))
    return {name: kind for name, kind in classes.items() if issubclass(kind, nn.Module)}


class BraindecodeNetwork(nn.Module):
    """`options` go to the network's constructor. One that gives an output for each time step is averaged over time."""

    libraries = ("braindecode",)

    def __init__(
        self,
        network: str,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        layout: Layout | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        networks = _networks()
        if network not in networks:
            raise UserError(f"braindecode has no model '{network}'. {suggest(network, networks)}")
        data: dict[str, Any] = {"n_chans": n_chans, "n_times": n_times, "n_outputs": n_outputs, "sfreq": sfreq}
        if layout is not None and all(channel.position for channel in layout.channels):
            data["chs_info"] = scalp_info(layout.channels, sfreq)["chs"]
        try:
            self.network = networks[network](**data | options)
            with torch.no_grad():  # lazy layers get their sizes, and a window that does not fit shows now
                self.eval()(torch.randn(2, n_chans, n_times))
            self.train()
        except Exception as error:
            raise UserError(
                f"braindecode's {network} fails for {n_chans} channels × {n_times} samples: {first_line(error)}"
            ) from error

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        outputs: torch.Tensor = self.network(x)
        return outputs.flatten(2).mean(2) if outputs.ndim > 2 else outputs
