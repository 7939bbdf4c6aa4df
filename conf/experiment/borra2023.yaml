# @package _global_
# Borra, Mondini, Magosso and Müller-Putz 2023: MS-Sinc-ShallowNet, its rivals, and transfer. The data are not public.
defaults:
  - override /dataset: sim_pursuit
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
  - {strategy: ws, strategy.sizes: [[2, 4, 6, 8, 10, 20, 30, 40]], stats.shuffles: 100, stats.shuffle_targets: windows}
  - {strategy: tl_ws, strategy.sizes: [[2, 4, 6, 8, 10, 20, 30, 40]], explain: none}
  - {strategy: loso, explain: none}
  - {model: [pls_ukf, sinc_halved, shallow_halved, deep_halved, eegnet_lstm, stacked_gru, stacked_lstm], explain: none}
  - {model.scales: [[51], [25]], explain: none}
  - {model.n_kernels: [8, 32], explain: none}
  - {model.depth: [1, 4], explain: none}
paper:
  citation: Borra, Mondini, Magosso and Müller-Putz (2023)
  published:
    borra2023: {ms_sinc_shallownet: up to about 0.45}
