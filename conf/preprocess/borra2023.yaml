# Needs a rate over 100 Hz, and a calibration run of eye movements for sgeyesub.
name: borra2023
steps:
  - {step: highpass, low: 0.18, order: 1}
  - {step: lowpass, high: 40, order: 4}
  - {step: notch, frequency: 50}
  - {step: resample, sfreq: 100}
  - {step: smooth_targets, high: 4}
  - {step: repair, method: nearest}
  - {step: sgeyesub}
  - {step: reference}
  - {step: hear}
  - {step: scale}
