"""Watches market data, and alerts when a price, a feed or a market misbehaves."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .api.alerts import Alerts
    from .api.monitor import Monitor, scan
    from .config.errors import InputError
    from .sinks.alert import Alert

__all__ = ["Alert", "Alerts", "InputError", "Monitor", "scan"]

_HOMES = {
    "Alert": ".sinks.alert",
    "Alerts": ".api.alerts",
    "InputError": ".config.errors",
    "Monitor": ".api.monitor",
    "scan": ".api.monitor",
}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """numba and pydantic take a second to import, so they wait for the first use."""
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name], __name__), name)

    def __dir__() -> list[str]:
        return __all__
