defaults: [sinc_shallownet, _self_]
name: sinc_16_kernels
n_kernels: 16
