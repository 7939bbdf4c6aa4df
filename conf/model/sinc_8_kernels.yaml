defaults: [sinc_shallownet, _self_]
name: sinc_8_kernels
n_kernels: 8
