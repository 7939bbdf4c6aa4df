# Your own recordings.
defaults:
  - base/own@_here_
  - _self_
name: files
_target_: eegbench.data.sources.files.Files
pattern: ???
