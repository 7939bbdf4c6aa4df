# @package _global_
# One causal recipe for continuous targets, from EMG, ECoG, EEG or binned spikes.
defaults:
  - override /model: lag_committee
  - override /preprocess: scaled
  - override /sampling: sliding
  - override /live: replay
sampling:
  longest_window: 2.0
training:
  calibration_folds: 2
