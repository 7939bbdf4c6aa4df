from types import SimpleNamespace

import pytest
import torch
from captum.attr import LayerGradientXActivation

from eegbench import models
from eegbench.explain.kernels import _gradient_at_kernels


@pytest.mark.parametrize("name", ["sinc_shallownet", "eegnet", "ms_sinc_shallownet", "envelope_net"])
def test_the_gradient_at_the_kernels_is_that_of_the_literal_network(name):
    torch.manual_seed(0)
    network, x = (
        models.build(name, n_chans=3, n_times=300, n_outputs=2, sfreq=250).double(),
        torch.randn(4, 3, 300).double(),
    )
    network(x)  # so that the norms have statistics
    found = _gradient_at_kernels(SimpleNamespace(network=network.eval(), bank=network.bank), x.requires_grad_(), 1)
    with models.literal_twin(network):
        expected = LayerGradientXActivation(network, network.bank.filtered, multiply_by_inputs=False).attribute(
            x, target=1
        )
    torch.testing.assert_close(found, expected)
