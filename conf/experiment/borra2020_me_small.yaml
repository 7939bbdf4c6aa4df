# @package _global_
defaults:
  - borra2020_me
  - _self_
  - override /dataset: sim_imagery
dataset:
  classes: {left_hand: left_hand, right_hand: right_hand, feet: feet, rest: rest}
  channels: [Fp1, Fp2, T7, C5, C3, C1, Cz, C2, C4, C6, T8, Oz]
  n_subjects: 6
  n_runs: 1
  n_trials: 48
  effect: 2.0
training: {max_epochs: 15, batch_size: 16, lr: 3.0e-3}
