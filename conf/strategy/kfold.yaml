defaults:
  - ws
  - _self_
  - override /split@_global_.split: kfold
name: kfold
