# The slow potentials around a movement, with a causal filter, for streaming.
name: slow_causal
steps:
  - {step: bandpass, low: 0.05, high: 5, order: 2, causal: true}
  - {step: reference}
  - {step: scale}
