name: deep_convnet
_target_: eegbench.models.deep_convnet.DeepConvNet
reference_rate: 250
fit_window: false
n_maps: 25
kernel_length: 10
pool_length: 3
dropout: 0.5
