defaults: [shallow_convnet, _self_]
name: shallow_halved
reference_rate: 100
kernel_length: 13
pool_length: 38
pool_stride: 8
max_norm: null
dense_max_norm: null
