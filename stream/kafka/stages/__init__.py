"""What runs on the partitions of each topic that the monitor consumes."""
