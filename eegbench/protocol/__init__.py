"""Splits and strategies, which yield plans of fits."""
