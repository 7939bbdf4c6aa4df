# As sim_premovement, with hand close against rest.
defaults:
  - sim_premovement
  - _self_
name: sim_premovement_close
classes: {hand_close: hand_close, rest: rest}
