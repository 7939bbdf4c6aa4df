# smr, with each subject whitened by the mean covariance of their training trials.
name: smr_aligned
steps:
  - {step: bandpass, low: 8, high: 32}
  - {step: align, mean: euclidean}
