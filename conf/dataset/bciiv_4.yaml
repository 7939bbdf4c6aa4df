# BCI Competition IV, set 4: five fingers from ECoG. `root` holds the .mat files.
defaults:
  - base/any@_here_
  - _self_
  - override /split@_global_.split: given
  - override /preprocess@_global_.preprocess: ecog
  - override /sampling@_global_.sampling: sliding_25hz
  - override /training@_global_.training: petrosyan2021
name: bciiv_4
_target_: eegbench.data.sources.bciiv_4.BciIv4
root: ???
same_channels: false
