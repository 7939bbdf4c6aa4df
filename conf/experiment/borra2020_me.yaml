# @package _global_
# The same study on executed movements.
defaults:
  - borra2020_mi
  - _self_
  - override /dataset: high_gamma
  - override /preprocess: borra2020_me
runs:
  - {model: sinc_shallownet}
  - {model: [fbcsp_rlda, eegnet, deep_convnet, shallow_convnet], explain: none, stats.family: models, stats.all_pairs: true}
  - model: [sinc_8_kernels, sinc_16_kernels, sinc_depth_4, sinc_short_pool, sinc_pointwise, sinc_no_norm]
    explain: none
    stats.family: variants
  - {model: [sinc_shallownet, eegnet, deep_convnet, shallow_convnet], sampling: cropped, explain: none, stats.family: samplings}
