name: borra2020_mi
steps:
  - {step: bandpass, low: 4, high: 38, order: 3}
  - {step: moving_standardise, decay: 0.999}
