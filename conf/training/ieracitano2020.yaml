# Ieracitano et al.
defaults: [default, _self_]
lr: 1.0e-2
batch_size: 28
max_epochs: 50
patience: null
