"""Fitting a model on history, repairing ticks with it, and what that does to risk."""
