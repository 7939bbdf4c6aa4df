"""Continuous targets, from where they are kept to the samples of the EEG.

Every place gives `Track`s, each on its own clock: a recording's channels, the readers of XDF and array files,
`side_files.py` for `target_file`, and `bids_neighbours.py`. `source.py` then takes the wanted columns through

    timing.py     when each row was taken, by the EEG's clock
    fills.py      values that stand for a missing sample
    mending.py    those, wrap-arounds, jumps and the origin
    derived.py    velocity, speed, distance and envelope

and only then puts them on the EEG's samples. `spare.py` keeps the other columns for the audit, `candidates.py` lists
what could be a target, and `options.py` has the keys.
"""
