# For large networks on few trials.
defaults: [default, _self_]
max_epochs: 30
patience: 15
batch_size: 16
