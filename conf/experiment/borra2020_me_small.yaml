# @package _global_
defaults:
  - borra2020_me
  - _self_
  - override /dataset: [sim_imagery, small/imagery]
training: {max_epochs: 12, batch_size: 16, lr: 3.0e-3}  # few epochs: this pre-processing doubles the rate
