# When the information is there: short windows along the trial, or lags for continuous targets.
name: time
window: null
stride: null
generalise: true
max_lag: 1.0
