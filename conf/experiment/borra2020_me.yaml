# @package _global_
# The same study on executed movements.
defaults:
  - borra2020_mi
  - _self_
  - override /dataset: high_gamma
  - override /preprocess: borra2020_me
