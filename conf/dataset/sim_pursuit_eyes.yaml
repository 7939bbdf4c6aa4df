# As sim_pursuit, as an amplifier would record it: the gaze follows the hand, and a calibration run comes first.
defaults:
  - sim_pursuit
  - _self_
  - override /preprocess@_global_.preprocess: borra2023
name: sim_pursuit_eyes
sfreq: 200
confound: eyes
