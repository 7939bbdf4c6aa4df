# For large networks on few trials.
defaults: [default, _self_]
max_epochs: 40
patience: 12
batch_size: 16
