# Short windows, for fast rhythms at a high rate.
defaults: [sliding, _self_]
window: 0.3
stride: 0.01
test_stride: 0.004
