"""The arithmetic on weights, against torch's."""

import pytest
import torch

from eegbench.models import literal_twin
from eegbench.models.layers.base import limit_norm
from eegbench.models.layers.kernels import SincKernels


@pytest.mark.parametrize("length", [1, 8, 65, 501])
def test_sinc_kernels_and_their_gradients_also_on_and_beyond_the_bounds(length):
    torch.manual_seed(length)
    kernels = SincKernels(60, length, 250, (4, 40))
    with torch.no_grad():
        kernels.cutoffs.uniform_(-0.05, 0.25)
        wild = kernels.cutoffs.clone()
        with literal_twin(kernels):
            kernels.constrain()
        bounded = kernels.cutoffs.clone()
        kernels.cutoffs[:30] = wild[:30]
    weights, fast = torch.randn(60, length), kernels()
    with literal_twin(kernels):
        literal = kernels()
    torch.testing.assert_close(fast, literal, atol=1e-6, rtol=1e-4)
    gradients = [torch.autograd.grad(taps, kernels.cutoffs, weights)[0] for taps in (fast, literal)]
    torch.testing.assert_close(*gradients, atol=2e-3, rtol=1e-3)
    kernels.constrain()
    assert torch.equal(kernels.cutoffs, bounded)


def test_norms_are_limited_as_renorm_does_and_a_missing_value_stays():
    rows = (
        torch.randn(6, 13, generator=torch.Generator().manual_seed(0)) * torch.tensor([0, 0.01, 0.1, 1, 9, 1])[:, None]
    )
    expected = rows.renorm(2, 0, 0.5)
    rows[5, 0] = torch.nan
    limit_norm(rows, 0.5)
    torch.testing.assert_close(rows[:5], expected[:5])
    assert rows[5].isnan().all()
