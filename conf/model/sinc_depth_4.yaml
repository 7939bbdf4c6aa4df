defaults: [sinc_shallownet, _self_]
name: sinc_depth_4
depth: 4
