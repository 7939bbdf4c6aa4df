# @package _global_
defaults: [borra2023, _self_]
dataset:
  channels: [PO3, P4, C1, CP3, FC1, CP2, C3, C4, Fz, Oz, T7, T8]
  n_subjects: 6
  n_train: 8
  n_test: 4
  duration: 12.0
  effect: 3.0
sampling: {test_stride: 0.1}
training: {lr: 4.0e-3, max_epochs: 6, batch_size: 32}
runs:
  - {strategy: ws, strategy.sizes: [[2, 4]], strategy.draws: 2, stats.shuffles: 2}
  - {strategy: tl_ws, strategy.sizes: [[2, 4]], strategy.draws: 2, explain: none}
  - {strategy: loso, explain: none}
  - {model: [pls_ukf, sinc_halved, shallow_halved, deep_halved, eegnet_lstm], explain: none}
  - {model: [stacked_gru, stacked_lstm], model.n_units: 16, training.max_epochs: 3, explain: none}
  - {model.scales: [[25]], explain: none}
