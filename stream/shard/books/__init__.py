"""Level-2 order books, rebuilt from snapshots and deltas."""
