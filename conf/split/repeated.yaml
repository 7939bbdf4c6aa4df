name: repeated
n_folds: 10
test_fraction: 0.3
seed: ${seed}
