"""Pre-processing: an ordered list of steps."""
