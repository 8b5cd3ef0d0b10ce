"""The names, times and numbers that messages and files share."""
