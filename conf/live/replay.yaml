enabled: true
stride: null
threshold: 0.75
dwell: 0.5
refractory: 2.0
idle_class: null
rest_events: []
max_lag: 1.0
