# No filter.
name: scaled
steps:
  - {step: scale}
