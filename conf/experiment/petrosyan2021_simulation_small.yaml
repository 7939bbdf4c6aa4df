# @package _global_
defaults:
  - petrosyan2021_simulation
  - _self_
dataset: {n_subjects: 4, duration: 200.0}
training: {max_epochs: 4, max_steps_per_epoch: 100}
explain: {max_windows: 256}
