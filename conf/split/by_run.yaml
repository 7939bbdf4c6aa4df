name: by_run
