"""What the monitor shows to Prometheus, and where."""

from typing import Annotated

from pydantic import Field, NonNegativeInt

from .section import Duration, Section
from .watches import Names


class MetricsSettings(Section):
    """The `[metrics]` table."""

    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65_535)] = 9478  # 0 takes any free port
    watchlist: Names = ()
    symbol_limit: NonNegativeInt = 200
    scrape_interval: Duration = 15.0
