"""Finished work on the disk, and the keys that it lies under."""
