name: pls_ukf
_target_: eegbench.models.pls_ukf.PlsUkf
n_lags: 8
n_components: 12
pairs: true
inflation: validated
