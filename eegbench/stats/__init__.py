"""Scores, and the tests that compare them."""
