# Simulated reaching to five targets; the cue is at -2 s and the go signal at 0.
defaults:
  - base/cued@_here_
  - _self_
  - override /split@_global_.split: kfold
  - override /preprocess@_global_.preprocess: evoked
name: sim_reaching
_target_: eegbench.data.simulators.reaching.SimReaching
tmin: -3.0
tmax: 2.0
cue: -2.0
n_subjects: 6
n_sessions: 1
n_runs: 4
n_trials: 50
