"""Any of braindecode's networks, by its name there."""

import importlib
import inspect
import json
from typing import Any

import torch
from torch import nn

from eegbench.data.channels import scalp_info
from eegbench.data.recording import Layout
from eegbench.errors import UserError, first_line, suggest
from eegbench.models.pretrained_weights import Weights, config_beside, described, weights_file
from eegbench.trust.calls import calls_in, paths_in

# The data decide these, whatever a pretrained network was built for.
_OF_THE_DATA = ("n_chans", "n_times", "n_outputs", "sfreq", "chs_info", "input_window_seconds")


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


def _network(name: str) -> type[nn.Module]:
    networks = _networks()
    if name not in networks:
        raise UserError(f"braindecode has no model '{name}'. {suggest(name, networks)}")
    return networks[name]


def _torch_layer(name: Any) -> type[nn.Module] | None:
    """The class of `torch.nn` that has this short name, such as ELU."""
    layer = getattr(nn, name, None) if isinstance(name, str) else None
    return layer if inspect.isclass(layer) and issubclass(layer, nn.Module) else None


def _defaults(kind: type[nn.Module]) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in inspect.signature(kind.__init__).parameters.items()}


def _as_saved(value: Any) -> Any:
    """As braindecode writes an argument into config.json."""
    return json.loads(json.dumps(value, default=lambda kind: f"{kind.__module__}.{getattr(kind, '__qualname__', '')}"))


def _saved_options(kind: type[nn.Module], config: dict[str, Any]) -> dict[str, Any]:
    """The arguments that differ from the defaults. None may name a class, since braindecode would import it."""
    defaults, options = _defaults(kind), {}
    for name, value in config.items():
        if name in _OF_THE_DATA or name not in defaults or value == _as_saved(defaults[name]):
            continue
        if isinstance(value, str) and value.startswith("torch.nn.") and _torch_layer(value.rpartition(".")[2]):
            value = value.rpartition(".")[2]
        if (isinstance(value, str) and "." in value) or any(paths_in(value, name)) or any(calls_in(value)):
            raise UserError(
                f"model.weights: their config.json sets {name} to {value}, which may name code or a file. "
                f"If you trust it, set it yourself with +model.{name}=..."
            )
        options[name] = value
    return options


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
        kind = _network(network)
        takes_class = {name for name, default in _defaults(kind).items() if inspect.isclass(default)}
        options |= {name: _torch_layer(options[name]) or options[name] for name in takes_class & options.keys()}
        data: dict[str, Any] = {"n_chans": n_chans, "n_times": n_times, "n_outputs": n_outputs, "sfreq": sfreq}
        if layout is not None and all(channel.position for channel in layout.channels):
            data["chs_info"] = scalp_info(layout.channels, sfreq)["chs"]
        # LaBraM looks each electrode up by its name.
        asks_names = "ch_names" in inspect.signature(kind.forward).parameters
        self._with_each_batch = {"ch_names": layout.names} if layout is not None and asks_names else {}
        try:
            self.network = kind(**data | options)
            with torch.no_grad():  # lazy layers get their sizes, and a window that does not fit shows now
                self.eval()(torch.randn(2, n_chans, n_times))
            self.train()
        except Exception as error:
            raise UserError(
                f"braindecode's {network} fails for {n_chans} channels × {n_times} samples: {first_line(error)}"
            ) from error

    @staticmethod
    def pretrained(options: dict[str, Any]) -> tuple[dict[str, Any], Weights | None]:
        """Finds the option `weights`. In its place come the sizes that the weights were saved with, unless given."""
        options = dict(options)
        name = options.pop("weights", None)
        if name is None:
            return options, None
        if not isinstance(name, str) or not name:
            raise UserError(f"model.weights must be a folder, a file or a name on the Hugging Face Hub, not {name!r}.")
        kind, file = _network(options["network"]), weights_file(name)
        config = config_beside(file)
        unset = {key: value for key, value in config.items() if key not in options}
        return _saved_options(kind, unset) | options, described(name, file, config)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        outputs: torch.Tensor = self.network(x, **self._with_each_batch)
        return outputs.flatten(2).mean(2) if outputs.ndim > 2 else outputs
