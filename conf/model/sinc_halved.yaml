defaults: [sinc_shallownet, _self_]
name: sinc_halved
reference_rate: 100
kernel_length: 33
pool_length: 55
pool_stride: 12
