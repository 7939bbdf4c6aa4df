"""Simulated data sets. Each keeps the truth that it plants."""
