name: borra2020_me
steps:
  - {step: resample, sfreq: 250}
  - {step: highpass, low: 4, order: 3}
  - {step: reject, threshold: 800}
  - {step: moving_standardise, decay: 0.999}
