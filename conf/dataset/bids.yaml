# EEG-BIDS or iEEG-BIDS.
defaults:
  - base/own@_here_
  - _self_
name: bids
_target_: eegbench.data.sources.bids.Bids
bids_task: null
bids_entities: null
