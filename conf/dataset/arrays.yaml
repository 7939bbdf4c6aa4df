# Your own .npz or .mat files.
defaults:
  - files
  - _self_
name: arrays
data: null
header_file: null
axes: null
labels: null
onsets: null
start: 0.0
