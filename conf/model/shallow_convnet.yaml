name: shallow_convnet
_target_: eegbench.models.shallow_convnet.ShallowConvNet
reference_rate: 250
n_maps: 40
kernel_length: 25
pool_length: 75
pool_stride: 15
dropout: 0.5
