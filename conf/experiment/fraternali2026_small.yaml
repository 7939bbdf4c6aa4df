# @package _global_
defaults:
  - fraternali2026
  - _self_
  - override /dataset: [sim_reaching, small/reaching]
training: {lr: 3.0e-3, max_epochs: 25, batch_size: 32}
runs:
  - dataset: [[sim_reaching, small/reaching], [sim_reaching_three, small/reaching], [sim_reaching_near_far, small/reaching]]
  - dataset: [[sim_reaching_three_return, small/reaching], [sim_reaching_near_far_return, small/reaching]]
