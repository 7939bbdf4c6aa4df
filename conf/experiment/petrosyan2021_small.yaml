# @package _global_
defaults:
  - petrosyan2021
  - _self_
  - override /dataset: [sim_envelopes, small/envelopes]
  - override /preprocess: scaled
sampling: {test_stride: 0.02}
training: {max_epochs: 6, lr: 5.0e-3}
