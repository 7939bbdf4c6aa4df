enabled: true
shuffles: 0
shuffle_targets: shift
