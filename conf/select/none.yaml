# Candidates of the model, among which each fit chooses or averages. With none, the model is trained as it is.
bands: []
windows: []
options: null
combine: weigh
n_folds: 5
