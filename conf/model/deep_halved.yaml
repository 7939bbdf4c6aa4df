defaults: [deep_convnet, _self_]
name: deep_halved
reference_rate: 100
kernel_length: 5
pool_length: 2
