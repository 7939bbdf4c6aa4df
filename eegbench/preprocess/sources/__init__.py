"""Source space."""
