"""Running fits: one at a time, and all of a plan."""
