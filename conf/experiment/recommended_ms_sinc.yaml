# @package _global_
# A causal recipe for MS-Sinc-ShallowNet, on minutes of a continuous target.
defaults:
  - override /model: ms_sinc_shallownet
  - override /preprocess: drift_free
  - override /sampling: sliding
  - override /training: few_minutes
model:
  start: data
  curve: true
  n_kernels: 8
  depth: 1
  dropout: 0.0
  max_norm: null
sampling:
  longest_window: 2.0
