# Leave one subject out.
defaults: [ws, _self_]
name: loso
