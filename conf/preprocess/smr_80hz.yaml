# smr_aligned at the lowest rate that holds its band, which makes a network cheap.
name: smr_80hz
steps:
  - {step: bandpass, low: 8, high: 32}
  - {step: resample, sfreq: 80}
  - {step: align, mean: euclidean, shrinkage: 0.01}
