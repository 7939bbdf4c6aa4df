enabled: true
shuffles: 0
shuffle_targets: shift
family: null
all_pairs: false
