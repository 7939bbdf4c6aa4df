# Simulated motor imagery on two days: the first trains, the second tests.
defaults:
  - base/cued@_here_
  - _self_
  - override /split@_global_.split: given
  - override /preprocess@_global_.preprocess: rhythms
name: sim_imagery
_target_: eegbench.data.simulators.imagery.SimImagery
tmin: 0.5
tmax: 3.0
