"""AdamW through torch's functional form. Its class imports the compiler, which costs each worker seconds."""

from collections.abc import Iterable

import torch
from torch import nn
from torch.optim.adamw import adamw

from eegbench.models.native.library import call, handles_weights

_USUAL_WEIGHT = 0.3  # root mean square; a layer with larger weights gets the full rate


def _share(parameter: nn.Parameter) -> float:
    return min(1.0, parameter.detach().square().mean().sqrt().item() / _USUAL_WEIGHT) or 1.0


class Adam:
    """Weight decay spares biases, norms and cut-offs.

    Adam moves every weight by about the rate at each step, which soon wipes out small ones. With `relative`, a layer
    of small weights gets a lower rate.
    """

    def __init__(
        self,
        parameters: Iterable[tuple[str, nn.Parameter]],
        weight_decay: float,
        cutoff_share: float = 1.0,
        relative: bool = False,
    ) -> None:
        trained = [(name, parameter) for name, parameter in parameters if parameter.requires_grad]
        self._parameters = [parameter for _, parameter in trained]
        self._groups = [  # each parameter's decay, and its share of the rate
            (0.0, cutoff_share)
            if name.endswith("cutoffs")
            else (weight_decay if p.ndim > 1 else 0.0, _share(p) if relative else 1.0)
            for name, p in trained
        ]
        self.reset()

    def reset(self) -> None:
        self.state = [
            [torch.zeros_like(p), torch.zeros_like(p), p.new_zeros((), dtype=torch.float32)] for p in self._parameters
        ]

    def step(self, rate: float) -> None:
        """Uses up the gradients."""
        if handles_weights(*self._parameters):
            for p, (decay, share), state in zip(self._parameters, self._groups, self.state, strict=True):
                grad = p.grad
                if grad is not None:
                    call("adamw", p, grad.contiguous(), *state, p.numel(), float(rate * share), float(decay))
        else:
            self._step_in_torch(rate)
        for parameter in self._parameters:
            parameter.grad = None

    @torch.no_grad()
    def _step_in_torch(self, rate: float) -> None:
        for decay, share in dict.fromkeys(self._groups):
            rows = [
                # The fused kernel needs a gradient laid out as its parameter is.
                (p, p.grad if p.grad.stride() == p.stride() else torch.empty_like(p).copy_(p.grad), *state)
                for p, group, state in zip(self._parameters, self._groups, self.state, strict=True)
                if group == (decay, share) and p.grad is not None
            ]
            if rows:
                parameters, gradients, means, squares, steps = map(list, zip(*rows, strict=True))
                adamw(
                    parameters, gradients, means, squares, [], steps, fused=True, amsgrad=False, maximize=False,
                    lr=rate * share, beta1=0.9, beta2=0.999, eps=1e-8, weight_decay=decay,
                )  # fmt: skip
