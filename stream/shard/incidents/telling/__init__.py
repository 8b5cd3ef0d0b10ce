"""What was found, as evidence and in words."""
