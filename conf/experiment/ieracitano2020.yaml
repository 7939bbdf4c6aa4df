# @package _global_
# Ieracitano, Mammone, Hussain and Morabito: the second before a hand moves, in source space.
defaults:
  - override /dataset: ofner2017
  - override /preprocess: sources
  - override /split: repeated
  - override /model: source_cnn
  - override /training: ieracitano2020
explain:
  methods: [mask]
runs:
  - {dataset: [ofner2017, ofner2017_close]}
paper:
  citation: Ieracitano, Mammone, Hussain and Morabito
  published:
    ofner2017: {source_cnn: 0.9050}
    ofner2017_close: {source_cnn: 0.8965}
