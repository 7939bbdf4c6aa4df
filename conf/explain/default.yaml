enabled: true
methods: null
relevance: removal
attribution: gradient
bands: null
intervals: null
baseline: null
merge_targets: null
mask_size: [0.2, 0.5]
mask_stride: [0.1, 0.1]
n_clusters: 10
n_branches: 4
max_windows: 512
