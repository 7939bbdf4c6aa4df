defaults: [labelled@_here_, simulated@_here_, _self_]
channels: null
sfreq: 128
n_sessions: 2
n_runs: 2
n_trials: 40
effect: 1.0
confound: null
