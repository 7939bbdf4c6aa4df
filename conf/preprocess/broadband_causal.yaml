# broadband with a causal filter, for streaming.
name: broadband_causal
steps:
  - {step: bandpass, low: 0.5, high: 40, causal: true}
  - {step: scale}
