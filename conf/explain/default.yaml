methods: null
bands: null
max_windows: 512
