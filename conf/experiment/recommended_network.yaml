# @package _global_
# The best readable network for motor rhythms. Add strategy=tl_ws strategy.adapt=online if there are other subjects.
defaults:
  - override /model: sinc_shallownet
  - override /preprocess: smr_80hz
  - override /training: few_trials
model:
  fit_window: true
  even_bands: true
