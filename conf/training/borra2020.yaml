# Borra et al. 2020: two phases.
defaults: [default, _self_]
batch_size: 64
max_epochs: 800
patience: null
two_phase: true
