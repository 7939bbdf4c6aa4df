# The two outer targets against the two between.
defaults:
  - sim_reaching
  - _self_
name: sim_reaching_near_far
classes: {near: [left, right], far: [middle_left, middle_right]}
