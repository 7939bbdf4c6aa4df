# @package _global_
defaults:
  - ieracitano2020
  - _self_
  - override /dataset: sim_premovement
  - override /split: chronological
  - override /preprocess: sources_slow
  - override /training: short
dataset: {sfreq: 96}
explain: {max_windows: 24}
runs:
  - {dataset: [sim_premovement, sim_premovement_close]}
