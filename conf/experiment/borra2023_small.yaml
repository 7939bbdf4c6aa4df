# @package _global_
defaults:
  - borra2023
  - _self_
  - override /dataset: [sim_pursuit_eyes, small/pursuit]
sampling: {test_stride: 0.1}
training: {lr: 4.0e-3, max_epochs: 6, max_steps_per_epoch: 40, batch_size: 32}
runs:
  - {strategy: ws, strategy.sizes: [[2, 4]], strategy.draws: 2, stats.shuffles: 2, stats.shuffle_targets: windows}
  - {strategy: tl_ws, strategy.sizes: [[2, 4]], strategy.draws: 2, explain: none, stats.family: strategies, stats.all_pairs: true}
  - {strategy: loso, explain: none, stats.family: strategies, stats.all_pairs: true}
  - {model: [pls_ukf, sinc_halved, shallow_halved, deep_halved, eegnet_lstm], explain: none, stats.family: models}
  - {model: [stacked_gru, stacked_lstm], model.n_units: 16, training.max_epochs: 3, explain: none, stats.family: models}
  - {model.scales: [[25]], explain: none, stats.family: ablation}
  - {model.n_kernels: 8, explain: none, stats.family: ablation}
search: {n_trials: 4}
