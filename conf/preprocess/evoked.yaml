# For slow potentials locked to an event.
name: evoked
steps:
  - {step: bandpass, low: 0.3, high: 40}
  - {step: reference}
  - {step: resample, sfreq: 128}
  - {step: scale}
