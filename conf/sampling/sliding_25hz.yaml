# For targets that were sampled at 25 Hz.
defaults: [sliding, _self_]
stride: 0.04
test_stride: 0.04
