# For a network that starts from the data, on minutes of a continuous target. Small steps refine that start.
defaults: [default, _self_]
lr: 5.0e-4
cutoff_lr_share: 0.1
batch_size: 64
max_epochs: 6
max_steps_per_epoch: 50
schedule: cosine
patience: 3
