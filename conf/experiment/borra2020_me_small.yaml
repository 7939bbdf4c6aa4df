# @package _global_
defaults:
  - borra2020_mi_small
  - _self_
  - override /preprocess: borra2020_me
training: {max_epochs: 12}  # this pre-processing doubles the rate
