# Causal, with all high frequencies kept. The line is at 60 Hz.
name: ecog
steps:
  - {step: highpass, low: 1, order: 2, causal: true}
  - {step: notch, frequency: 60, causal: true}
  - {step: reference}
  - {step: scale, per: channel}
