n_subjects: 8
seed: 0
noise: 1.0
