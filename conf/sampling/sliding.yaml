# Windows that slide along each trial.
name: sliding
window: null
stride: 0.1
test_stride: null
least_windows: 2000
longest_window: null
