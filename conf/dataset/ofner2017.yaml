# Ofner et al. 2017, execution: the second before the glove moves. Hand open against rest by default.
defaults:
  - base/moabb@_here_
  - _self_
  - override /split@_global_.split: repeated
  - override /preprocess@_global_.preprocess: broadband
name: ofner2017
code: Ofner2017
options: {imagined: false}
tmin: -1.0
tmax: 0.0
usual_classes: {hand_open: right_hand_open, rest: rest}
onset: {channels: ["thumb_*", "index_*", "middle_*", "ring_*", "litt*"], within: 3.0, threshold: 0.1, still: [rest]}
