"""The control topic at work: shards follow it, and report to the console."""
