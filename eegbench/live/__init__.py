"""Live evaluation: the test recordings, replayed through a causal decoder as a stream."""
