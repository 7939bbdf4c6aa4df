# A data set names the split, pre-processing, sampling and training that suit it, so it stands after them.
defaults:
  - _self_
  - preprocess: broadband
  - split: kfold
  - sampling: auto
  - training: default
  - model: sinc_shallownet
  - select: none
  - explain: default
  - audit: default
  - stats: default
  - baseline: default
  - live: none
  - scan: none
  - compute: local
  - dataset: sim_imagery
  - strategy: ws
  - experiment: null

preprocess:
  causal: false
seed: 0
home: outputs
out: null
figures: true
dry_run: false
tracking:
  enabled: true
  experiment: eegbench
  models: false
runs: null
search: null
paper: null
