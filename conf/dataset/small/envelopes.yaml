# @package dataset
n_subjects: 2
duration: 300.0
noise: 0.5
