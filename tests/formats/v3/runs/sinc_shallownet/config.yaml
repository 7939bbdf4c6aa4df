# Written by eegbench, and read back as plain data.
seed: 0
home: .
out: null
figures: false
dry_run: false
tracking:
  enabled: false
  experiment: eegbench
  models: false
runs: null
search: null
paper: null
preprocess:
  name: rhythms
  steps:
  - step: bandpass
    low: 4
    high: 40
  - step: scale
split:
  name: given
  test_sessions: []
  test_runs: []
sampling:
  name: trialwise
training:
  lr: 0.001
  transfer_lr: null
  cutoff_lr_share: 1.0
  weight_decay: 0.0
  batch_size: 32
  max_epochs: 2
  steps: null
  transfer_steps: null
  rehearsal: 0.0
  min_epochs: 10
  max_steps_per_epoch: null
  schedule: constant
  warmup_epochs: 0
  validation: 0.2
  calibration_folds: 2
  monitor: loss
  patience: 30
  two_phase: false
  balance_classes: false
  average: 0.0
  ensemble: 1
  per_target: false
  freeze: []
  reestimate_norms: false
  augment:
    recombine: 0
    mixup: 0.0
    shift: 0.0
    noise: 0.0
    channel_dropout: 0.0
    mirror: false
    copies: 1
model:
  name: sinc_shallownet
  _target_: eegbench.models.sinc_shallownet.SincShallowNet
  band: null
  reference_rate: 250
  fit_window: false
  n_kernels: 32
  kernel_length: 65
  depth: 2
  pool_length: 109
  pool_stride: 23
  pointwise: false
  norm: true
  dropout: 0.5
  spatial_max_norm: 1.0
  dense_max_norm: 0.5
  even_bands: false
select:
  bands: []
  windows: []
  options: null
  combine: weigh
  n_folds: 5
explain:
  enabled: false
  methods: null
  relevance: removal
  attribution: gradient
  bands: null
  intervals: null
  baseline: null
  merge_targets: null
  mask_size:
  - 0.2
  - 0.5
  mask_stride:
  - 0.1
  - 0.1
  n_clusters: 10
  n_branches: 4
  max_windows: 512
audit:
  enabled: false
  permutations: 499
stats:
  enabled: true
  shuffles: 0
  shuffle_targets: shift
  family: null
  all_pairs: false
baseline:
  enabled: false
live:
  enabled: false
  stride: null
  threshold: 0.75
  dwell: 0.5
  refractory: 2.0
  idle_class: null
  rest_events: []
  max_lag: 1.0
  early: 1.5
  late: 0.5
compute:
  name: local
  workers: 1
  threads: 1
  device: auto
dataset:
  subjects: null
  same_channels: true
  include: null
  exclude: []
  channel_kinds: null
  keep_bad: false
  bad_channels: repair
  tmin: 0.5
  tmax: 1.5
  classes: null
  cue: 0.0
  onset: null
  rest: null
  n_subjects: 1
  seed: 0
  noise: 1.0
  channels:
  - C3
  - Cz
  - C4
  sfreq: 128
  n_sessions: 2
  n_runs: 1
  n_trials: 12
  effect: 1.0
  confound: null
  name: sim_imagery
  _target_: eegbench.data.simulators.imagery.SimImagery
strategy:
  name: ws
  repeats: 1
  sizes: []
  draws: 10
  unlabelled: false
  final: false
  adapt: none
