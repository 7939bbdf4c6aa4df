# Delta to low gamma, as Borra et al. 2023 filter.
name: slow
steps:
  - {step: highpass, low: 0.18, order: 1}
  - {step: lowpass, high: 40}
  - {step: reference}
  - {step: scale}
