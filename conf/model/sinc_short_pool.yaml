defaults: [sinc_shallownet, _self_]
name: sinc_short_pool
pool_length: 71
pool_stride: 15
