"""How bad prints are repaired."""

from .section import Section


class CleaningSettings(Section):
    """The `[cleaning]` table."""
