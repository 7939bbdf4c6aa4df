"""Sampling, the training loop, and running a trained model."""
