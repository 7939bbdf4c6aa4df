# broadband, without the ICA components that follow the eyes.
name: broadband_ica
steps:
  - {step: bandpass, low: 0.5, high: 40}
  - {step: ica, remove: eyes, learn_from: recordings}
  - {step: scale}
