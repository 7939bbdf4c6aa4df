# Srisrisawang and Müller-Putz: the hand's position and velocity in reaching. A trial lasts from its marker to the next.
defaults:
  - base/moabb@_here_
  - _self_
  - override /split@_global_.split: chronological
  - override /preprocess@_global_.preprocess: evoked
  - override /sampling@_global_.sampling: sliding
  - override /training@_global_.training: continuous
name: bnci2025_001_trajectories
code: BNCI2025_001
tmin: 0.0
tmax: 3.0
targets: [x, y, vx, vy]
trial_events: [up_slow_near, up_slow_far, up_fast_near, up_fast_far,
               down_slow_near, down_slow_far, down_fast_near, down_fast_far,
               left_slow_near, left_slow_far, left_fast_near, left_fast_far,
               right_slow_near, right_slow_far, right_fast_near, right_fast_far]
