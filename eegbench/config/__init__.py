"""The typed schema of the config."""
