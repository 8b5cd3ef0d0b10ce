"""Whole bars: their validity, their wicks, and holes in their series."""
