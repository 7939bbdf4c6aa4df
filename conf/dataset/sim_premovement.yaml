# Simulated: the second before a hand opens, against rest.
defaults:
  - base/cued@_here_
  - _self_
  - override /split@_global_.split: chronological
  - override /preprocess@_global_.preprocess: sources_slow
  - override /training@_global_.training: short
name: sim_premovement
_target_: eegbench.data.simulators.premovement.SimPremovement
tmin: -1.0
tmax: 0.0
cue: -1.0
sfreq: 512
n_subjects: 2
n_sessions: 1
n_runs: 4
n_trials: 100
