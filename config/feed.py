"""How messages and files are read."""

from .section import Section


class FeedSettings(Section):
    """The `[feed]` table."""
