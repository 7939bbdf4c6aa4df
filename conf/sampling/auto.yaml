# trialwise for classes, sliding for continuous targets.
defaults: [sliding, _self_]
name: auto
