# All rhythms from theta to low gamma.
name: rhythms
steps:
  - {step: bandpass, low: 4, high: 40}
  - {step: scale}
