"""From prices to the series that watches read."""
