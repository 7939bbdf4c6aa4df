# @package _global_
defaults:
  - borra2020_mi
  - _self_
  - override /dataset: [sim_imagery, small/imagery]
training: {max_epochs: 20, batch_size: 16, lr: 3.0e-3}
