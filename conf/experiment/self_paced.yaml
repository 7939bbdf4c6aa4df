# @package _global_
# Movement against rest from slow potentials, and its detection in a stream. The data set needs the key rest.
defaults:
  - override /model: slow_lda
  - override /preprocess: slow_causal
  - override /live: replay
