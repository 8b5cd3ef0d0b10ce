"""Brokers, topics and stored state."""

from .section import Section


class KafkaSettings(Section):
    """The `[kafka]` table."""
