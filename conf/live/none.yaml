defaults: [replay, _self_]
enabled: false
