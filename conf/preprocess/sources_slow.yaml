# Slow potentials before a movement, in the motor areas. The trial must start before -0.7 s.
name: sources_slow
steps:
  - {step: bandpass, low: 0.1, high: 3}
  - {step: lcmv, head: sphere, areas: [], atlas: null, n_sources: 210, regularisation: 0.001}
  - {step: baseline, stop: -0.7}
  - {step: scale, per: channel}
