name: ridge
_target_: eegbench.models.ridge.LaggedRidge
n_lags: 10
