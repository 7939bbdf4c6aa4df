# Petrosyan et al. 2021: 15,000 steps, with the rate halved after each third.
defaults: [default, _self_]
batch_size: 64
max_epochs: 30
max_steps_per_epoch: 500
schedule: halving
patience: null
validation: 0.1
