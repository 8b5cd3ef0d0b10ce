"""Which symbols are watched together, and by what."""

from .section import Section


class GroupSettings(Section):
    """The `[groups]` table."""
