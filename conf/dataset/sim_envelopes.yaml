# Simulated: a movement made of the envelopes of four gamma rhythms.
defaults:
  - base/any@_here_
  - base/simulated@_here_
  - _self_
  - override /split@_global_.split: given
  - override /preprocess@_global_.preprocess: scaled
  - override /sampling@_global_.sampling: sliding_short
  - override /training@_global_.training: petrosyan2021
name: sim_envelopes
_target_: eegbench.data.simulators.envelopes.SimEnvelopes
n_subjects: 1
n_sensors: 5
duration: 1200.0
bands: [[30, 80], [80, 120], [120, 170], [170, 220]]
distractor_bands: [[40, 70], [90, 110], [130, 160], [180, 210]]
