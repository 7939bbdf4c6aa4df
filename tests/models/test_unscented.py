import numpy as np
from filterpy.kalman import JulierSigmaPoints, UnscentedKalmanFilter

from eegbench.models.pls_ukf import KAPPA, unscented_step


def test_it_equals_filterpys_filter():
    rng = np.random.default_rng(0)
    matrix, mixing = 0.9 * np.eye(2) + 0.05, rng.standard_normal((3, 4))

    def observe(state):
        return np.concatenate([state, np.linalg.norm(state, axis=-1, keepdims=True)], -1) @ mixing

    points = JulierSigmaPoints(2, KAPPA)
    oracle = UnscentedKalmanFilter(2, 4, 1, observe, lambda state, _: matrix @ state, points)
    oracle.Q, oracle.R = 0.1 * np.eye(2), 0.5 * np.eye(4)
    mean, covariance = np.zeros((1, 2)), np.eye(2)[None]
    for observed in rng.standard_normal((20, 4)):
        oracle.predict()
        oracle.sigmas_f = points.sigma_points(oracle.x, oracle.P)  # drawn anew, so that they hold the drift
        oracle.update(observed)
        mean, covariance = unscented_step(mean, covariance, observed[None], (matrix, oracle.Q), observe, oracle.R)
        np.testing.assert_allclose(mean[0], oracle.x, atol=1e-9)
