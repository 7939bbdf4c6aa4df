"""The fast path against the literal network, which is plain torch layers on the same parameters."""

import contextlib
import copy

import numpy as np
import pytest
import torch
from torch.nn import functional

from eegbench import models
from eegbench.models.layers.activation import Dropout
from eegbench.models.layers.filtering import depthwise
from eegbench.models.native import library
from eegbench.models.native.chain import Chain

CASES = [
    ("sinc_shallownet", 22, 500, 250, {}),
    ("sinc_shallownet", 3, 120, 100, {"n_kernels": 5, "depth": 3, "pointwise": True}),
    ("sinc_shallownet", 9, 301, 160, {"norm": False}),
    ("eegnet", 22, 500, 250, {}),
    ("eegnet", 7, 203, 160, {"n_kernels": 3}),
    ("eegnet", 1, 100, 100, {}),
    ("shallow_convnet", 5, 310, 250, {}),
    ("ms_sinc_shallownet", 53, 100, 100, {}),
    ("envelope_net", 5, 300, 1000, {}),
    ("eegnet_lstm", 5, 100, 100, {}),
    ("deep_convnet", 4, 450, 250, {}),
]


def build(name, n_chans, n_times, sfreq, options):
    torch.manual_seed(0)
    model = models.build(name, n_chans=n_chans, n_times=n_times, n_outputs=3, sfreq=sfreq, **options)
    with torch.no_grad():  # off the start, where unit weights and zero biases would hide mistakes
        for key, parameter in model.named_parameters():
            if "cutoffs" not in key:
                parameter.add_(0.2 * parameter.std(correction=0).clamp(min=0.1) * torch.randn_like(parameter))
    return model


def two_steps(model, x):
    """Outputs, gradients and running statistics after two batches, then the outputs in eval mode."""
    results = {}
    torch.manual_seed(1)
    for number, batch in enumerate((x, 2 * x.flip(0)[1:])):
        results[f"output {number}"] = output = model(batch)
        functional.cross_entropy(output, torch.arange(len(batch)) % 3).backward()
    results |= {f"gradient of {name}": parameter.grad for name, parameter in model.named_parameters()}
    results |= {name: buffer for name, buffer in model.named_buffers() if buffer.numel()}
    probe = x.clone().requires_grad_()
    results["eval"] = model.eval()(probe)
    results["input gradient"] = torch.autograd.grad(results["eval"][:, 0].sum(), probe)[0]
    return results


def assert_twins_agree(case, dtype, tolerance, offset=0.5):
    fast = build(*case).to(dtype)
    x = (torch.randn(5, case[1], case[2]) + offset * torch.randn(1, case[1], 1)).to(dtype)
    with models.literal_twin(copy.deepcopy(fast).double()) as literal:
        expected = two_steps(literal, x.double())
    actual = two_steps(fast, x)
    largest = max(value.abs().max() for name, value in expected.items() if name.startswith("gradient"))
    for name, value in expected.items():
        size = largest if name.startswith("gradient") else value.abs().max()
        assert (actual[name] - value).abs().max() <= tolerance * size, name


@pytest.mark.parametrize("case", CASES, ids=str)
def test_twins_agree_in_float64(case):
    assert_twins_agree(case, torch.float64, 1e-9)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_twins_agree_in_float32(case, backend):
    assert_twins_agree(case, torch.float32, 2e-4)


@pytest.mark.parametrize("name", ["sinc_shallownet", "eegnet"])
def test_a_large_offset_leaves_the_first_norm_precise(name, backend):
    fast = build(name, 8, 400, 250, {})
    x = torch.randn(6, 8, 400) + 3000 * torch.randn(1, 8, 1)
    with models.literal_twin(copy.deepcopy(fast).double()) as literal:
        literal(x.double())
    fast(x)
    torch.testing.assert_close(fast.bank.norm.running_var.double(), literal.bank.norm.running_var, rtol=1e-3, atol=0)


def test_moments_kept_for_each_trial_give_the_same_result():
    model, x = build("eegnet", 6, 300, 250, {"dropout": 0}), torch.randn(7, 6, 300) + 2
    expected = model(x)
    model.bank.known_moments = model.bank.trial_moments(x).mean(0)
    torch.testing.assert_close(model(x), expected)
    assert model.bank.known_moments is None


def test_filtering_matches_conv1d_at_random_sizes(backend):
    torch.manual_seed(0)
    for _ in range(40):
        n_maps, length, n_times = (int(torch.randint(1, high, ())) for high in (40, 70, 200))
        padding = (0, 0) if length <= n_times and n_maps % 2 else ((length - 1) // 2, length // 2)
        inputs = [torch.randn(shape, requires_grad=True) for shape in ((2, n_maps, n_times), (n_maps, length), n_maps)]
        x, kernels, bias = inputs
        expected = functional.conv1d(functional.pad(x, padding), kernels[:, None], bias, groups=n_maps)
        actual, weights = depthwise(x, kernels, bias, padding), torch.randn_like(expected)
        torch.testing.assert_close(actual, expected, atol=1e-4, rtol=1e-4)
        gradients = [torch.autograd.grad(output, inputs, weights) for output in (actual, expected)]
        torch.testing.assert_close(*gradients, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("name", ["sinc_shallownet", "eegnet"])
def test_no_tensor_is_made_on_a_fixed_device(name):
    """The meta device stands in for a GPU: mixing it with CPU tensors fails in the same way."""
    model = build(name, 4, 300, 250, {}).to("meta")
    model(torch.empty(3, 4, 300, device="meta")).sum().backward()
    assert {parameter.grad.device.type for parameter in model.parameters()} == {"meta"}


def test_an_input_of_the_wrong_shape_is_refused():
    model = build("eegnet", 4, 300, 250, {})
    with pytest.raises(ValueError, match="4 channels"):
        model(torch.randn(2, 5, 300))


@pytest.mark.parametrize("rate", [0.1, 0.5])
def test_dropout_drops_its_share_and_keeps_the_mean(rate):
    torch.manual_seed(0)
    dropped = Dropout(rate)(torch.ones(50, 41, 99))
    assert (dropped == 0).float().mean() == pytest.approx(rate, abs=0.005)
    assert dropped.mean() == pytest.approx(1, abs=0.01)


@pytest.fixture
def chains(monkeypatch):
    """The number of stages in each chain that runs."""
    sizes, run = [], Chain.run
    monkeypatch.setattr(Chain, "run", lambda self, x: (sizes.append(len(self.stages)), run(self, x))[1])
    return sizes


@pytest.mark.parametrize(("name", "n_stages"), [("sinc_shallownet", 4), ("eegnet", 7), ("ms_sinc_shallownet", 11)])
def test_all_layers_before_the_dense_one_run_as_one_chain(name, n_stages, chains):
    build(name, 4, 300, 250, {})(torch.randn(3, 4, 300))
    assert chains == [n_stages]


@pytest.mark.slow
def test_the_systems_compiler_builds_the_kernels_without_help_from_zig(monkeypatch, tmp_path):
    if not library.compiler():
        pytest.skip("no C compiler")
    monkeypatch.setattr(library, "_compilers", lambda: [[library.compiler(), "-Wall", "-Werror"]])
    assert library._compile(tmp_path / "kernels.so", "")


def test_chains_agree_with_the_literal_networks_at_random_sizes(backend):
    rng = np.random.default_rng(0)
    for name in ["sinc_shallownet", "eegnet", "ms_sinc_shallownet"] * 5:
        n_chans, n_times, n_kernels, depth, length = map(int, rng.integers((1, 190, 1, 1, 3), (40, 420, 19, 4, 80)))
        options = {"n_kernels": n_kernels, "depth": depth, "kernel_length": length}
        assert_twins_agree((name, n_chans, n_times, 200, options), torch.float32, 3e-4)


@pytest.mark.parametrize("name", ["sinc_shallownet", "eegnet", "ms_sinc_shallownet"])
def test_a_second_backward_pass_gives_the_same_gradients(name):
    model = build(name, 4, 300, 250, {})
    loss = model(torch.randn(3, 4, 300)).square().sum()
    first, second = (torch.autograd.grad(loss, list(model.parameters()), retain_graph=True) for _ in range(2))
    torch.testing.assert_close(first, second, atol=0, rtol=0)


@pytest.mark.parametrize("name", ["sinc_shallownet", "eegnet", "ms_sinc_shallownet"])
def test_a_missing_value_spoils_its_own_trial_and_no_other(name):
    x = torch.randn(3, 4, 300)
    x[1, 2, 100] = torch.nan
    assert build(name, 4, 300, 250, {}).eval()(x).isnan().any(1).tolist() == [False, True, False]


def test_a_hook_on_a_layer_is_called(chains):
    model, x, seen = build("eegnet", 4, 300, 250, {}).eval(), torch.randn(3, 4, 300), []
    expected = model(x)
    model.bank.register_forward_hook(lambda layer, inputs, output: seen.append(output.shape))
    torch.testing.assert_close(model(x), expected)
    assert len(seen) == len(chains) == 1


@pytest.mark.parametrize("layer", [torch.nn.Tanh(), Dropout(0.5)], ids=str)
def test_a_layer_that_the_chain_lacks_runs_on_its_own(layer):
    model, x = build("ms_sinc_shallownet", 4, 100, 100, {}), torch.randn(3, 4, 100)
    model.branches[1].append(layer)
    results = []
    for twin in (contextlib.nullcontext(), models.literal_twin(model)):
        torch.manual_seed(0)
        with twin:
            results.append(model(x))
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-4)
