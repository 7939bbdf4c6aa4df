# As ofner2017, with hand close against rest.
defaults:
  - ofner2017
  - _self_
name: ofner2017_close
classes: {hand_close: right_hand_close, rest: rest}
