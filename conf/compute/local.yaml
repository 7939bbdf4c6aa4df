name: local
workers: null
threads: 1
device: auto
