# Simulated motor imagery on two days: the first trains, the second tests.
defaults:
  - base/cued@_here_
  - _self_
  - override /split@_global_.split: given
  - override /preprocess@_global_.preprocess: rhythms
name: sim_imagery
_target_: eegbench.data.simulators.imagery.SimImagery
channels: [Fp1, Fp2, F7, Fz, F8, FC3, FCz, FC4, T7, C5, C3, C1, Cz, C2, C4, C6, T8, CP3, CPz, CP4, Pz, Oz]
tmin: 0.5
tmax: 3.0
