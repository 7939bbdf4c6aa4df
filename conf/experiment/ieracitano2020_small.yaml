# @package _global_
defaults:
  - ieracitano2020
  - _self_
  - override /split: given
  - override /training: short
dataset: {sfreq: 128}
explain: {max_windows: 32}
runs:
  - {dataset: [sim_premovement, sim_premovement_close]}
