subjects: null
include: null
exclude: []
channel_kinds: null
