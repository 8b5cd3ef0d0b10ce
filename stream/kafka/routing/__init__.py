"""The first stage for inputs that are several, or not keyed by symbol."""
