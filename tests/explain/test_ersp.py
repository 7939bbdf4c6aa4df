import numpy as np

from eegbench.explain.ersp import mean_power


def test_steady_noise_has_its_power_up_to_the_ends_of_a_trial():
    x = np.random.default_rng(0).standard_normal((1500, 1, 192))
    power = mean_power(x, 128.0, np.array([8, 20]))[0]
    np.testing.assert_allclose(power / power.mean(1, keepdims=True), 1, atol=0.15)
