# Three of the five targets.
defaults:
  - sim_reaching
  - _self_
name: sim_reaching_three
classes: {left: left, middle: middle, right: right}
