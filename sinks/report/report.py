"""A replay's report: one HTML page that needs no network."""

import base64
import html
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from ..alert import Alert, nanoseconds_of
from ..status import ShardStatus, Trace, VenueTrace
from .incidents import INCIDENTS_ON_PAGE, Incident, Incidents
from .prices import CLOSE_UP_TICKS, Moments, Prices
from .thinning import Points

PLOTTED_SYMBOLS = 500
CLOSE_UPS = 500
GLIMPSE_TICKS = 5
APART = "\x1f"


class Report:
    """Feed it each batch's result, then write it. Its memory does not grow with the ticks."""

    def __init__(self, title: str) -> None:
        self._title = title.encode(errors="replace").decode()  # a file name may not be UTF-8
        self._prices = Prices()
        self._venue_prices = Prices()  # under the symbol, APART and the venue
        self._incidents = Incidents()

    def add(self, trace: Trace | None, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            self._incidents.add(alert)
        if trace is not None:
            self._prices.add(trace)
        if trace is not None and trace.venues and len(trace.venues.slot):
            self._venue_prices.add(_by_venue(trace.symbols, trace.venues))
        if self._prices.needs_thinning:
            self._prices.thin(self._moments())
        if self._venue_prices.needs_thinning:
            self._venue_prices.thin(self._for_venues(self._moments()))

    def write(self, path: Path, status: ShardStatus | None = None) -> None:
        path.write_text(self.html(status), "utf-8")

    def html(self, status: ShardStatus | None = None) -> str:
        from plotly.offline import get_plotlyjs

        assets = files(__package__)
        # With no "<" in it, feed text cannot end the script element that holds it.
        data = orjson.dumps(self._content(status)).decode().replace("<", "\\u003c")
        return Template((assets / "page.html").read_text("utf-8")).substitute(
            title=html.escape(self._title),
            style=(assets / "page.css").read_text("utf-8"),
            data=data,
            plotly=get_plotlyjs(),
            script="".join((assets / name).read_text("utf-8") for name in ("plot.js", "page.js")),
        )

    def _moments(self) -> Moments:
        """Close-ups of the strongest alerts, and a glimpse of the rest."""
        strongest = self._incidents.strongest(INCIDENTS_ON_PAGE)
        peaks = [each.peak for each in strongest]
        steps = [step for each in strongest for step in each.steps if step is not each.peak]
        return [
            (
                alert.members[0] if alert.members else alert.symbol,
                nanoseconds_of(alert.ts),
                CLOSE_UP_TICKS if rank < CLOSE_UPS else GLIMPSE_TICKS,
            )
            for rank, alert in enumerate(peaks + steps[:INCIDENTS_ON_PAGE])
        ]

    def _listings(self) -> dict[str, list[str]]:
        listings: dict[str, list[str]] = {}
        for name in self._venue_prices.symbols:
            listings.setdefault(name.rpartition(APART)[0], []).append(name)
        return listings

    def _for_venues(self, moments: Moments) -> Moments:
        listings = self._listings()
        return [(name, time, n) for symbol, time, n in moments for name in listings.get(symbol, ())]

    def _venues(self, plotted: list[str], moments: Moments) -> dict[str, list[dict[str, str]]]:
        listings, moments = self._listings(), self._for_venues(moments)
        names = [name for symbol in plotted for name in sorted(listings.get(symbol, ()))]
        self._venue_prices.thin(moments)
        venues: dict[str, list[dict[str, str]]] = {symbol: [] for symbol in plotted}
        for name, points in zip(names, self._venue_prices.for_page(names, moments), strict=True):
            symbol, _, venue = name.rpartition(APART)
            columns = _columns(points)
            del columns["lower"], columns["upper"]
            venues[symbol].append({"name": venue, **columns})
        return venues

    def _content(self, status: ShardStatus | None) -> dict[str, Any]:
        prices, moments = self._prices, self._moments()
        prices.thin(moments)
        incidents = self._incidents.strongest(INCIDENTS_ON_PAGE)
        counts = dict(zip(prices.symbols, prices.counts.tolist(), strict=True))
        wanted = [each.peak.symbol for each in incidents]
        wanted += sorted(counts, key=counts.__getitem__, reverse=True)
        plotted = [name for name in dict.fromkeys(wanted) if counts.get(name)][:PLOTTED_SYMBOLS]
        venues = self._venues(plotted, moments)
        return {
            "prices": sum(counts.values()),
            "symbols": len(counts),
            "period": [time / 1e6 for time in prices.time_range() or ()],
            "counts": [[*labels, count] for labels, count in self._incidents.counts().items()],
            "open": self._incidents.open_count,
            "status": _condition(status) if status and len(status.symbols) else None,
            "incidents": [_row(incident) for incident in incidents],
            "series": [
                {
                    "symbol": symbol,
                    "seen": counts[symbol],
                    "venues": venues[symbol],
                    **_columns(points),
                }
                for symbol, points in zip(plotted, prices.for_page(plotted, moments), strict=True)
            ],
        }


def _by_venue(symbols: Sequence[str], own: VenueTrace) -> Trace:
    pairs, rows = np.unique(own.slot.astype(np.int64) << 32 | own.venue, return_inverse=True)
    names = [symbols[pair >> 32] + APART + own.names[pair & 0xFFFFFFFF] for pair in pairs.tolist()]
    no_band = np.full(len(rows), np.nan)
    return Trace(names, rows.astype(np.int32), own.time, own.price, no_band, no_band)


def _milliseconds(timestamp: str) -> float:
    return nanoseconds_of(timestamp) // 1000 / 1000


def _condition(status: ShardStatus) -> dict[str, Any]:
    return {
        "budget": float(np.mean(status.budget)),
        "realised": float(np.nansum(status.realised_rate)) / len(status.symbols),
        "warming": int((~status.ready).sum()),
        "failed": dict(status.failed_watches),
    }


def _row(incident: Incident) -> dict[str, Any]:
    peak, resolved = incident.peak, incident.resolved
    return {
        "time": _milliseconds(incident.opened.ts),
        "started": _milliseconds(incident.opened.started),
        "ended": _milliseconds(resolved.ts) if resolved else None,
        "symbol": peak.symbol,
        "members": peak.members or (),
        "venue": peak.venue or "",
        "kind": peak.kind,
        "severity": peak.severity,
        "strength": float(peak.strength),
        "outcome": (resolved.outcome or "resolved") if resolved else "open",
        "summary": peak.summary,
        "detectors": peak.detectors,
        "source": ", ".join(f"{key} {value}" for key, value in peak.source.items()),
        "steps": [
            {
                "time": _milliseconds(step.ts),
                "kind": step.kind,
                "severity": step.severity,
                "observed": None if step.observed is None else float(step.observed),
                "summary": step.summary,
            }
            for step in incident.steps
        ],
    }


def _columns(points: Points) -> dict[str, str]:
    """The band is given as offsets from the price, which need half the digits."""
    price = points["price"]
    with np.errstate(over="ignore"):
        return {
            "time": _packed(points["time"] // 1000 / 1000, "<f8"),
            "price": _packed(price, "<f8"),
            "lower": _packed(points["lower"] - price, "<f4"),
            "upper": _packed(points["upper"] - price, "<f4"),
            "afterGap": _packed(points["after_gap"], "u1"),
        }


def _packed(values: NDArray[Any], dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()
