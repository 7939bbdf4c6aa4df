defaults: [deep_convnet, _self_]
name: deep_halved
reference_rate: 100
kernel_length: 5
pool_length: 2
max_norm: null
dense_max_norm: null
