# Fraternali et al. 2026.
defaults: [default, _self_]
lr: 1.0e-4
batch_size: 64
max_epochs: 250
patience: null
monitor: accuracy
