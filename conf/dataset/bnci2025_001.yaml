# Srisrisawang and Müller-Putz: reaching in four directions, with speeds and distances merged.
defaults:
  - base/moabb@_here_
  - _self_
  - override /split@_global_.split: kfold
  - override /preprocess@_global_.preprocess: evoked
name: bnci2025_001
code: BNCI2025_001
tmin: 0.0
tmax: 4.0
usual_classes:
  up: [up_slow_near, up_slow_far, up_fast_near, up_fast_far]
  down: [down_slow_near, down_slow_far, down_fast_near, down_fast_far]
  left: [left_slow_near, left_slow_far, left_fast_near, left_fast_far]
  right: [right_slow_near, right_slow_far, right_fast_near, right_fast_far]
