"""The same networks, with the same layer sizes, from either library."""

from typing import Any

from torch import nn

# braindecode's class, and the options that give it the sizes of Borra et al. (2020).
RIVALS: dict[str, tuple[str, dict[str, Any]]] = {
    "sinc_shallownet": (
        "SincShallowNet",
        {"time_filter_len": 65, "padding": "valid", "pool_size": 109, "pool_stride": 23},
    ),
    "eegnet": (
        "EEGNet",
        {
            "kernel_length": 65,
            "depthwise_kernel_length": 33,
            "pool1_kernel_size": 8,
            "pool2_kernel_size": 16,
            "drop_prob": 0.5,
        },
    ),
    "shallow_convnet": ("ShallowFBCSPNet", {}),
    "deep_convnet": ("Deep4Net", {}),
}


def build(library: str, name: str, n_chans: int, n_times: int, n_outputs: int = 4, **sizes: Any) -> nn.Module:
    shape = {"n_chans": n_chans, "n_times": n_times, "n_outputs": n_outputs, "sfreq": 250.0}
    if library == "braindecode":
        import braindecode.models

        kind, options = RIVALS[name]
        network: Any = getattr(braindecode.models, kind)(**shape, **options | sizes)
    else:
        from eegbench import models

        network = models.build(name, **shape)  # type: ignore[arg-type]
    assert isinstance(network, nn.Module)
    return network
