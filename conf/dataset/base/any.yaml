subjects: null
conditions: null
same_channels: true
include: null
exclude: []
channel_kinds: null
keep_bad: false
bad_channels: repair
