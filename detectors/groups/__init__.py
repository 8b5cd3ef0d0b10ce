"""Detectors that take one bar of every member of a group."""
