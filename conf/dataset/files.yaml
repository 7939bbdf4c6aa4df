# Your own recordings.
defaults:
  - base/labelled@_here_
  - _self_
name: files
_target_: eegbench.data.sources.files.Files
root: ???
pattern: ???
sessions: null
runs: null
