"""Detectors that score the path of a whole window."""
