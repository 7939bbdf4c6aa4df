# @package _global_
# Petrosyan, Sinkin, Lebedev and Ossadtchi 2021: the envelope network with more and more branches, and its patterns.
defaults:
  - override /dataset: bciiv_4
  - override /model: envelope_net
  - override /training: petrosyan2021
explain:
  methods: [patterns]
runs:
  - {model.n_branches: 8}
  - {model.n_branches: [1, 2, 4], explain: none}
paper:
  citation: Petrosyan, Sinkin, Lebedev and Ossadtchi (2021)
  published:
    bciiv_4: {envelope_net: 0.20 to 0.71 by subject and finger}
