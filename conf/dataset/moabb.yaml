# Any motor data set of MOABB, by its class name.
defaults:
  - base/moabb@_here_
  - _self_
  - override /preprocess@_global_.preprocess: smr
name: moabb
code: ???
