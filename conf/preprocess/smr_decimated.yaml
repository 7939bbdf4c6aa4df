# As smr. A signal above 250 Hz then keeps only as many samples as the band needs.
name: smr_decimated
steps:
  - {step: bandpass, low: 8, high: 32, decimate: true}
  - {step: scale}
