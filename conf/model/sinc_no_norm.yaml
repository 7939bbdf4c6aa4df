defaults: [sinc_shallownet, _self_]
name: sinc_no_norm
norm: false
