name: ms_sinc_shallownet
_target_: eegbench.models.ms_sinc_shallownet.MsSincShallowNet
band: null
reference_rate: 100
fit_window: false
n_kernels: 16
kernel_length: 51
depth: 2
scales: [51, 25]
pool_length: 10
dropout: 0.5
max_norm: 1.0
start: random
curve: false
