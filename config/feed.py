"""How messages and files are read."""

from typing import Literal

from .section import Section


class FeedSettings(Section):
    """The `[feed]` table."""

    timezone: str = "UTC"
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
