defaults: [any@_here_, _self_]
tmin: 0.0
tmax: 3.0
classes: null  # null, not a default: Hydra would merge an override into a mapping
cue: 0.0
onset: null
rest: null
