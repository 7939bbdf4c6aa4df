# Sources in the motor areas, through a beamformer.
name: sources
steps:
  - {step: bandpass, low: 0.3, high: 40}
  - {step: lcmv, head: sphere, areas: [], atlas: null, n_sources: 210, regularisation: 0.001}
  - {step: scale}
