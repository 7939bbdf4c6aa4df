defaults: [sinc_shallownet, _self_]
name: sinc_pointwise
pointwise: true
