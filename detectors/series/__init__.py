"""Detectors that score each tick or bar of one symbol."""
