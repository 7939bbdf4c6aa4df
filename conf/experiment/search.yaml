# @package _global_
# Bayesian search for the best validation score. Give the space as overrides: 'training.lr=interval(1e-4,1e-2)'.
defaults:
  - override /hydra/sweeper: optuna
  - override /explain: none
  - override /audit: none
  - override /baseline: none
figures: false
hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: 0
