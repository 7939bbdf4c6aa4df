"""A fit's trials on a GPU. A copy that the processor waits for takes as long as many of a small network's layers."""

import numpy as np
import torch

from eegbench.training.examples import Examples

_SHARE_OF_FREE_MEMORY = 0.2  # two processes share a GPU, and each also has its validation trials and its network there
_BYTES_IF_UNKNOWN = 1e9


def sent(array: np.ndarray, device: torch.device) -> torch.Tensor:
    """The array on the device, without waiting until it has arrived."""
    tensor = torch.from_numpy(array)
    if device.type in ("cpu", "mps"):  # MPS has no pinned memory, and could read the array after it is gone
        return tensor.to(device)
    return tensor.pin_memory().to(device, non_blocking=True)


def _room_on(device: torch.device) -> float:
    return _SHARE_OF_FREE_MEMORY * torch.cuda.mem_get_info(device)[0] if device.type == "cuda" else _BYTES_IF_UNKNOWN


class WindowsOnDevice:
    """Holds each sample of some examples once, and cuts their windows there."""

    def __init__(self, examples: Examples, device: torch.device, n_samples: int) -> None:
        signal, starts, filled = torch.empty(examples.n_chans, n_samples, device=device), [], 0
        for stretch, stops in examples.stretches():
            signal[:, filled : filled + stretch.shape[1]] = torch.from_numpy(stretch).to(device)
            starts.append(filled + stops - examples.length)
            filled += stretch.shape[1]
        self._windows = signal.unfold(1, examples.length, 1).transpose(0, 1)  # a view, with a window at each sample
        self._starts = sent(np.concatenate(starts), device)

    @classmethod
    def of(cls, examples: Examples, device: torch.device) -> "WindowsOnDevice | None":
        """None on the CPU, and where they would take too much of the device's memory."""
        if device.type == "cpu" or not len(examples):
            return None
        n_samples = sum(stretch.shape[1] for stretch, _ in examples.stretches())
        return cls(examples, device, n_samples) if 4 * examples.n_chans * n_samples <= _room_on(device) else None

    def batch(self, chosen: torch.Tensor | slice) -> torch.Tensor:
        """(batch, channels, times), as `Examples.batch` gives it."""
        return self._windows[self._starts[chosen]].contiguous()
