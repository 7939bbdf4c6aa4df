# Within subject, starting from what the other subjects taught.
defaults: [ws, _self_]
name: tl_ws
