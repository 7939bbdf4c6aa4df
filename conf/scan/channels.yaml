# Which few electrodes would do, and a searchlight map.
name: channels
sizes: null
keep: 0.95
searchlight: true
neighbours: 4
