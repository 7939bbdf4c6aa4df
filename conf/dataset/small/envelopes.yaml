# @package dataset
n_subjects: 2
duration: 300.0
noise: 0.5
same_channels: false  # each subject has a mixing of their own
