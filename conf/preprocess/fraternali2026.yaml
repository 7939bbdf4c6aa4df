name: fraternali2026
steps:
  - {step: detrend}
  - {step: bandpass, low: 1, high: 60}
  - {step: notch, frequency: 50}
  - {step: ransac, learn_from: recordings}
  - {step: ica, remove: eyes_and_muscle, learn_from: recordings}
  - {step: reference}
  - {step: resample, sfreq: 128}
  - {step: baseline, start: -3, stop: -2}
  - {step: scale}
