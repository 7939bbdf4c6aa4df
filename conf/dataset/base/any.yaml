subjects: null
exclude: []
channel_kinds: null
