# @package _global_
# Petrosyan, Sinkin, Lebedev and Ossadtchi 2021: the envelope network with more and more branches, and its patterns.
defaults:
  - override /dataset: bciiv_4
  - override /preprocess: ecog
  - override /model: envelope_net
  - override /training: petrosyan2021
model:
  start: random
training:
  per_target: true
explain:
  methods: [patterns]
runs:
  - {model.n_branches: 8}
  - {model.n_branches: [4, 2, 1], explain: none, stats.family: branches}
paper:
  citation: Petrosyan, Sinkin, Lebedev and Ossadtchi (2021)
  published:
    bciiv_4: {envelope_net: 0.20 to 0.71 by subject and finger}
  data:
    bciiv_4:
      subjects: 3
      by_subject:  # the paper's Table 1; the competition's winners are Liang and Bougrain
        published:
          "1": [0.54, 0.70, 0.20, 0.58, 0.25]
          "2": [0.50, 0.36, 0.22, 0.40, 0.23]
          "3": [0.71, 0.48, 0.50, 0.52, 0.61]
        winner:
          "1": [0.58, 0.71, 0.14, 0.53, 0.29]
          "2": [0.51, 0.37, 0.24, 0.47, 0.35]
          "3": [0.69, 0.46, 0.58, 0.58, 0.63]
