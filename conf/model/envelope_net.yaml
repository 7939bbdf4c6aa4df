name: envelope_net
_target_: eegbench.models.envelope_net.EnvelopeNet
reference_rate: 1000
n_branches: 4
band_taps: 100
low_taps: 100
n_lags: null
lag_stride: 20
