"""Decoding, the shard, and the runners that feed it from Kafka or files."""
