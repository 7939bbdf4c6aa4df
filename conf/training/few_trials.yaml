# For 30 to 500 trials a subject: none is spent on early stopping, and new ones are made from their segments.
defaults: [default, _self_]
lr: 5.0e-3
transfer_lr: 2.0e-3
cutoff_lr_share: 0.1
max_epochs: 300
steps: 400
transfer_steps: 200
rehearsal: 1.0
schedule: cosine
validation: 0
calibration_folds: 2
balance_classes: true
augment:
  recombine: 8
  mirror: auto
