"""The stages of a run, from a checked config to its folder."""
