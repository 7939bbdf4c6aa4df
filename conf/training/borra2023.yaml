# Borra et al. 2023.
defaults: [default, _self_]
lr: 1.0e-4
batch_size: 64
max_epochs: 250
patience: 50
