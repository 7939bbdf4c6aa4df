"""Recordings, trials, and the data sets that supply them."""
