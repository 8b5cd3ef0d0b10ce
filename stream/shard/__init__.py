"""All state for one partition: ticks in, alerts out."""
