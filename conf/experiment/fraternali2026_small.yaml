# @package _global_
defaults:
  - fraternali2026
  - _self_
  - override /preprocess: evoked
  - override /split: chronological
dataset:
  channels: [Fp1, Fp2, Fz, T7, C3, Cz, C4, T8, CP1, CP2, PO3, PO4]
  n_runs: 3
  effect: 2.0
training: {lr: 2.0e-3, max_epochs: 40, batch_size: 32}
