# smr with a causal filter, for streaming.
name: smr_causal
steps:
  - {step: bandpass, low: 8, high: 32, causal: true}
  - {step: scale}
