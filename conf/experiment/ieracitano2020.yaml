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
  data:
    ofner2017:
      subjects: 15
      outputs: [hand_open, rest]
      options: {imagined: false}
      by_subject:
        published: {
          "1": [0.8968], "2": [0.9603], "3": [0.8968], "4": [0.9484], "5": [0.9167],
          "6": [0.9008], "7": [0.7579], "8": [0.9603], "9": [0.9405], "10": [0.9444],
          "11": [0.8571], "12": [0.8730], "13": [0.9167], "14": [0.9206], "15": [0.8850]}
    ofner2017_close:
      subjects: 15
      outputs: [hand_close, rest]
      options: {imagined: false}
      by_subject:
        published: {
          "1": [0.8730], "2": [0.9444], "3": [0.8849], "4": [0.9246], "5": [0.8413],
          "6": [0.8929], "7": [0.7976], "8": [0.9802], "9": [0.9762], "10": [0.9722],
          "11": [0.8214], "12": [0.9087], "13": [0.8889], "14": [0.8651], "15": [0.8765]}
