"""The control topic: what supervisors have done, and what follows from it."""
