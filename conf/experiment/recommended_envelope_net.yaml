# @package _global_
# A causal recipe for the envelope network, on minutes of a continuous target.
defaults:
  - override /model: envelope_net
  - override /preprocess: drift_free
  - override /sampling: sliding
  - override /training: few_minutes
model:
  n_branches: 8
  band_taps: 250
  lag_stride: 50
  fit_window: true
sampling:
  longest_window: 2.0
