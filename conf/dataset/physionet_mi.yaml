# PhysioNet EEG Motor Movement/Imagery: imagined left against right fist.
defaults:
  - base/labelled@_here_
  - _self_
  - override /split@_global_.split: by_run
  - override /preprocess@_global_.preprocess: smr
name: physionet_mi
_target_: eegbench.data.sources.physionet.PhysionetMI
root: null
runs: [4, 8, 12]
tmin: 0.5
tmax: 3.5
