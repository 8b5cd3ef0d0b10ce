"""From scores to thresholds, and from thresholds to a budget."""
