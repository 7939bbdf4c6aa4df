# @package _global_
# Borra, Mondini, Magosso and Müller-Putz 2023: MS-Sinc-ShallowNet, its rivals, and transfer.
# The data are not public; dataset=bnci2025_001_trajectories is a public set with such targets.
defaults:
  - override /dataset: sim_pursuit_eyes
  - override /preprocess: borra2023
  - override /sampling: sliding
  - override /model: ms_sinc_shallownet
  - override /training: borra2023
explain:
  methods: [kernel_relevance]
  relevance: kernels
  bands: {delta: [0.18, 4], theta: [4, 8], alpha: [8, 13], beta: [13, 30], low gamma: [30, 40]}
  merge_targets: {position: [px, py], velocity: [vx, vy]}
sampling:
  window: 1.0
runs:
  - {strategy: ws, strategy.sizes: &sizes [[2, 4, 6, 8, 10, 20, 30, 40]], stats.shuffles: 100, stats.shuffle_targets: windows}
  - {strategy: tl_ws, strategy.sizes: *sizes, explain: none, stats.family: strategies, stats.all_pairs: true}
  - {strategy: loso, explain: none, stats.family: strategies, stats.all_pairs: true}
  - model: [pls_ukf, sinc_halved, shallow_halved, deep_halved, eegnet_lstm, stacked_gru, stacked_lstm]
    explain: none
    stats.family: models
  - {model.scales: [[51], [25]], explain: none, stats.family: ablation}
  - {model.n_kernels: [8, 32], explain: none, stats.family: ablation}
  - {model.depth: [1, 4], explain: none, stats.family: ablation}
paper:
  citation: Borra, Mondini, Magosso and Müller-Putz (2023)
  published:
    borra2023: {ms_sinc_shallownet: up to about 0.45}
  data:
    borra2023: {subjects: 13}
search:
  n_trials: 100
  space:
    model.n_kernels: choice(8,16,32)
    model.depth: choice(1,2,4)
    model.scales: choice([51],[25],[51,25])
    model.dropout: choice(0.25,0.5)
    training.lr: choice(1e-4,5e-4,1e-3)
