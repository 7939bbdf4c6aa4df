# A Kalman filter on the one kind of feature that does best inside the training data.
defaults: [wiener, _self_]
name: kalman
decoders: [kalman]
