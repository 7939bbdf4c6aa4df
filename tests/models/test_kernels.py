import numpy as np
import torch
from scipy import signal

from eegbench.models.layers.kernels import SincKernels


def test_a_sinc_kernel_is_scipys_windowed_band_pass():
    kernels = SincKernels(6, 65, 250, (4, 38))
    for taps, band in zip(kernels().detach(), kernels.pass_bands(), strict=True):
        np.testing.assert_allclose(taps, signal.firwin(65, band, pass_zero=False, scale=False, fs=250), atol=1e-6)


def test_cut_offs_stay_ordered_and_inside_the_band():
    torch.manual_seed(0)
    kernels = SincKernels(200, 33, 100, (8, 30))
    kernels.cutoffs.data.normal_()
    kernels.constrain()
    low, high = (kernels.cutoffs * 100).T
    assert (low >= 8 - 1e-4).all() and (high <= 30 + 1e-4).all() and (high - low > 0.99).all()
