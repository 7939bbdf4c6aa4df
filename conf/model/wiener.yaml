# Ridge regression on the one kind of lagged feature that does best inside the training data.
defaults: [lag_committee, _self_]
name: wiener
features: [level, amplitude, bands]
decoders: [wiener]
combine: best
curve: false
