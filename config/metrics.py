"""What the monitor shows to Prometheus, and where."""

from typing import Annotated

from pydantic import Field, NonNegativeInt

from .section import Duration, Section
from .watches import Names


class MetricsSettings(Section):
    """The `[metrics]` table."""

    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    """The address to listen on. `0.0.0.0` or `::` opens the routes to the network; they have no
    authentication, and they show prices."""
    port: Annotated[int, Field(ge=0, le=65_535)] = 9478
    """The port of `/metrics`, `/healthz` and `/readyz`. 0 takes any free port and logs it."""
    watchlist: Names = ()
    """Patterns of symbols, such as `["SPY", "BTC*"]`, that are first to get series of their own."""
    symbol_limit: NonNegativeInt = 200
    """The most symbols with series of their own, for each worker."""
    scrape_interval: Duration = 15.0
    """Set this to Prometheus's interval, or a brief peak can fall between two scrapes."""
