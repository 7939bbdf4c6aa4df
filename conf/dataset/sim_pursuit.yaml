# Simulated pursuit tracking: hand position and velocity.
defaults:
  - base/any@_here_
  - base/simulated@_here_
  - _self_
  - override /split@_global_.split: given
  - override /preprocess@_global_.preprocess: slow
  - override /training@_global_.training: continuous
name: sim_pursuit
_target_: eegbench.data.simulators.pursuit.SimPursuit
channels: null
sfreq: 100
n_train: 50
n_test: 60
duration: 23.0
effect: 1.0
confound: null
n_subjects: 6
