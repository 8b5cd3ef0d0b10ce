"""Faults of a feed that need no statistics: a kernel for each."""
