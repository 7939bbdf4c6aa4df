# @package _global_
# How many of a subject's own trials are needed, with and without transfer.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      strategy: ws,tl_ws
strategy:
  sizes: [4, 8, 16, 24]
  draws: 5
