# The sensorimotor rhythms alone.
name: smr
steps:
  - {step: bandpass, low: 8, high: 32}
  - {step: scale}
