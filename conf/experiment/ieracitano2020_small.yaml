# @package _global_
defaults:
  - ieracitano2020
  - _self_
  - override /dataset: [sim_premovement, small/premovement]
  - override /preprocess: sources_slow
  - override /training: short
split: {n_folds: 2}
explain: {max_windows: 24}
runs:
  - dataset: [[sim_premovement, small/premovement], [sim_premovement_close, small/premovement]]
