"""A decoder on an amplifier's stream: `eegbench live` and `eegbench play`. Only `lsl` knows Lab Streaming Layer.

Samples pass through `arrivals` (as they came), `matching` (channels and unit), `recorder` (to disk), `timing`
(dropouts and the clock), `health` (the checks) and `decoding`. `session` joins these, and `cues` brings the markers to
it. `run` is the command's loop, `display` its terminal, and `tally` and `closing` what it leaves. `play` is the sender.
"""
