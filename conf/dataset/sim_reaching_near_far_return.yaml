# The 2 s before the go signal of the return.
defaults:
  - sim_reaching_near_far
  - _self_
name: sim_reaching_near_far_return
onset: {event: return}
tmin: -2.0
tmax: 0.0
