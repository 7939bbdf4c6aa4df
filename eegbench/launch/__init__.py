"""Everything that knows Hydra: arguments, composing the config, and sweeps."""
