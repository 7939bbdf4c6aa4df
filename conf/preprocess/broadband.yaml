# Lets slow signals in, eye movements among them.
name: broadband
steps:
  - {step: bandpass, low: 0.5, high: 40}
  - {step: scale}
