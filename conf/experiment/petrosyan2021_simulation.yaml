# @package _global_
# The paper's simulation: one source beside an interference, then ten random mixings at each of four levels of noise.
defaults:
  - override /dataset: sim_envelopes
  - override /model: envelope_net
  - override /audit: none
  - override /baseline: none
dataset: {n_subjects: 10, same_channels: false}
model: {slow: false, logarithm: false, curve: false}
sampling: {test_stride: 0.02}
explain:
  methods: [patterns]
runs:
  - {dataset.noise: [0, 0.5, 1, 2]}
  - {dataset.name: sim_one_source, dataset.n_subjects: 1, model.n_branches: 1, dataset.bands: [[[50, 150]]], dataset.distractor_bands: [[[50, 100]]]}
paper:
  citation: Petrosyan, Sinkin, Lebedev and Ossadtchi (2021)
  published: {}
