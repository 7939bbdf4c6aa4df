# For thousands of sliding windows an epoch.
defaults: [default, _self_]
lr: 2.0e-3
batch_size: 64
max_epochs: 12
max_steps_per_epoch: 200
schedule: cosine
patience: null
