name: kfold
n_folds: 5
seed: ${seed}
