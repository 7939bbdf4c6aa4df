import pytest
import torch
from captum.attr import DeepLift
from captum.attr._core.deep_lift import SUPPORTED_NON_LINEAR
from torch import nn

from eegbench import models
from eegbench.explain.deeplift import converges, deeplift, deeplift_rules

RECURRENT = ("stacked_gru", "stacked_lstm", "eegnet_lstm")


@pytest.mark.parametrize("name", models.names())
def test_attributions_sum_to_the_change_in_output(name):
    torch.manual_seed(0)
    model = models.build(name, n_chans=6, n_times=512, n_outputs=3, sfreq=250)
    if not isinstance(model, nn.Module):
        pytest.skip("not a network")
    assert converges(model, 6, 512) == (name not in RECURRENT)
    if name not in RECURRENT:
        for _ in range(3):  # so that the norms hold statistics
            model.train()(3 * torch.randn(8, 6, 512) + 1)
        x = (3 * torch.randn(4, 6, 512)).requires_grad_()
        attributions, error = deeplift(model.eval(), x, 1)
        change = model(x)[:, 1] - model(0 * x)[:, 1]
        assert error < 1e-3
        torch.testing.assert_close(attributions.sum((1, 2)), change, atol=1e-4, rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Setting forward")
def test_captum_alone_would_be_wrong():
    torch.manual_seed(0)
    model = models.build("shallow_convnet", n_chans=6, n_times=300, n_outputs=2, sfreq=250).eval()
    _, delta = DeepLift(model).attribute(
        torch.randn(4, 6, 300).requires_grad_(), target=0, return_convergence_delta=True
    )
    assert delta.abs().max() > 0.1


def test_a_functional_activation_is_caught():
    class Own(nn.Linear):
        def forward(self, x):
            return super().forward(nn.functional.elu(x).flatten(1))

    assert not converges(Own(20, 2), 2, 10)


def test_captums_own_rules_are_put_back_after_a_failure():
    before = dict(SUPPORTED_NON_LINEAR)
    with pytest.raises(ZeroDivisionError), deeplift_rules(nn.ELU()):
        assert before != SUPPORTED_NON_LINEAR
        raise ZeroDivisionError
    assert before == SUPPORTED_NON_LINEAR
