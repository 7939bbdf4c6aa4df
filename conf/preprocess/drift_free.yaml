# A causal high-pass against the electrodes' offset and drift. Slow potentials and all rhythms stay.
name: drift_free
steps:
  - {step: highpass, low: 0.18, order: 1, causal: true}
  - {step: scale}
