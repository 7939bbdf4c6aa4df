"""A run's folder: its summary, and writing and reading it."""
