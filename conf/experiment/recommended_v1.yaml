# @package _global_
# The recipe of the first release: one covariance model that assumes the motor cortex and mirrored classes.
defaults:
  - override /model: band_covariance
  - override /preprocess: smr
training:
  balance_classes: true
  calibration_folds: 3
