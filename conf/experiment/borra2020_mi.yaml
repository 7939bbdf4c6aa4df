# @package _global_
# Borra, Fantozzi and Magosso 2020, on imagery: Sinc-ShallowNet, its rivals, its variants, and cropped training.
defaults:
  - override /dataset: bnci2014_001
  - override /preprocess: borra2020_mi
  - override /training: borra2020
explain:
  bands: {theta: [4, 8], alpha: [8, 12], beta: [12, 30], low gamma: [30, 50], high gamma: [50, 125]}
runs:
  - model: sinc_shallownet
  - model: [fbcsp_rlda, eegnet, deep_convnet, shallow_convnet]
    explain: none
    stats.family: models
    stats.all_pairs: true
  - model: [sinc_8_kernels, sinc_16_kernels, sinc_depth_4, sinc_short_pool, sinc_pointwise, sinc_no_norm]
    explain: none
    stats.family: variants
  # Crops need a longer window, so whole trials of that window are what they are compared with.
  - model: [sinc_shallownet, eegnet, deep_convnet, shallow_convnet]
    dataset.tmax: 4.0
    explain: none
    stats.family: windows
  - model: [sinc_shallownet, eegnet, deep_convnet, shallow_convnet]
    sampling: cropped
    dataset.tmax: 4.0
    explain: none
    stats.family: samplings
paper:
  citation: Borra, Fantozzi and Magosso (2020)
  published:
    bnci2014_001: {fbcsp_rlda: 0.675, eegnet: 0.660, deep_convnet: 0.505, shallow_convnet: 0.716, sinc_shallownet: 0.728}
    high_gamma: {fbcsp_rlda: 0.860, eegnet: 0.885, deep_convnet: 0.884, shallow_convnet: 0.939, sinc_shallownet: 0.912}
  data:
    bnci2014_001: {subjects: 9, outputs: [left_hand, right_hand, feet, tongue]}
    high_gamma: {subjects: 14, outputs: [left_hand, right_hand, feet, rest]}
