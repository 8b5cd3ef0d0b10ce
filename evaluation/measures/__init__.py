"""Measures of detection quality, with labels and without."""
