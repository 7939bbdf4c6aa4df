# @package _global_
# The best interpretable decoder for motor rhythms that eegbench has. Use strategy=tl_ws if there are other subjects.
defaults:
  - override /model: band_committee
  - override /preprocess: smr_decimated
training:
  balance_classes: true
