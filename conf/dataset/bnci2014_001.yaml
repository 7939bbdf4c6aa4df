# BCI Competition IV 2a: four imagined movements, on two days.
defaults:
  - base/moabb@_here_
  - _self_
  - override /split@_global_.split: given
  - override /preprocess@_global_.preprocess: borra2020_mi
name: bnci2014_001
code: BNCI2014_001
tmin: 0.5
tmax: 2.5
