defaults: [labelled@_here_, _self_]
root: ???
sessions: null
runs: null
targets: null
target_file: null
target_clock: null
target_sfreq: null
target_offset: 0.0
target_partial: false
trial_events: []
n_blocks: 10
