# Overlapping crops of each trial, whose predictions are tied in training and averaged in testing.
name: cropped
window: 2.0
stride: 0.5
tied_weight: 1.0
