"""Which symbols get Prometheus series of their own, and what those show."""

import fnmatch
import heapq
import math
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from prometheus_client.core import GaugeMetricFamily, Metric

from ..config.metrics import MetricsSettings
from .alert import Alert
from .status import ShardStatus

# Peaks are kept in spans of half a scrape interval. Four of them show each peak for 1.5 to 2
# intervals, so a late scrape still sees it, and so does a second Prometheus.
SPANS = 4
INTEREST_HALF_LIFE = 900.0
# Every swap starts new series in Prometheus, so a newcomer must be clearly more anomalous.
HOLDER_ADVANTAGE = 1.5

_GAUGES = {
    "price": "The latest price.",
    "band_lower": "The latest price would have been a jump below this.",
    "band_upper": "The latest price would have been a jump above this.",
    "strength": "Of the strongest alert or near miss within the last scrape interval, or 0.",
    "ready": "1 if calibrated on its own history, 0 while warming.",
}
_VENUE_GAUGES = {
    "price": "The venue's latest price, for a symbol with several venues.",
    "offset": "How far it lies from the consensus: a share of the price, or an amount for levels.",
}


@dataclass
class Activity:
    """What happened in a span of wall time."""

    strengths: dict[str, float] = field(default_factory=dict)
    alerts: dict[str, Alert] = field(default_factory=dict)  # by incident

    def add_strengths(self, strengths: Mapping[str, float]) -> None:
        peaks = self.strengths
        for symbol, strength in strengths.items():
            if strength > peaks.get(symbol, 0.0):
                peaks[symbol] = strength


class SymbolSeries:
    """The caller guards `note_*` and `recent` with one lock; `families` needs none."""

    def __init__(self, settings: MetricsSettings, clock: Callable[[], float]) -> None:
        self._limit = settings.symbol_limit
        self._watchlist = re.compile("|".join(map(fnmatch.translate, settings.watchlist)))
        self._span_seconds = settings.scrape_interval / 2
        self._clock = clock
        self._spans: deque[tuple[int, Activity]] = deque(maxlen=SPANS)
        self._interest: dict[str, float] = {}  # of the symbols shown at the last scrape
        self._scraped = clock()

    def note_strengths(self, strengths: Mapping[str, float]) -> None:
        self._current().add_strengths(strengths)

    def note_alert(self, alert: Alert) -> None:
        if alert.status != "resolved":
            self._current().alerts[alert.incident] = alert
            self.note_strengths({alert.symbol: alert.strength})

    def _current(self) -> Activity:
        number = int(self._clock() // self._span_seconds)
        if not self._spans or self._spans[-1][0] != number:
            self._spans.append((number, Activity()))
        return self._spans[-1][1]

    def recent(self) -> list[Activity]:
        """The spans still on show. Only the latest can change, so only it is copied."""
        latest = self._current()
        oldest = self._spans[-1][0] - SPANS + 1
        closed = [span for number, span in self._spans if number >= oldest][:-1]
        return [*closed, Activity(dict(latest.strengths), dict(latest.alerts))]

    def families(self, statuses: Sequence[ShardStatus], spans: list[Activity]) -> Iterator[Metric]:
        recent = Activity()
        for span in spans:
            recent.add_strengths(span.strengths)
            recent.alerts |= span.alerts
        recent.alerts |= {each.incident: each for shard in statuses for each in shard.open_alerts}

        # By name, so that a symbol arriving on two partitions still gives one series.
        owner: dict[str, ShardStatus] = {}
        for status in statuses:
            owner |= dict.fromkeys(status.symbols, status)
        # Incidents of a whole feed or a group have a name but no prices.
        unpriced = {each.symbol for shard in statuses for each in shard.open_alerts} - owner.keys()
        shown = self._choose(owner, unpriced, recent)

        yield from _gauges(statuses, owner, shown, recent)
        yield from _venue_gauges(statuses, shown)
        incidents = GaugeMetricFamily(
            "tickwatch_symbol_open_incidents",
            "Incidents open now or within the last scrape interval.",
            labels=["symbol", "kind", "severity"],
        )
        tally = Counter((each.symbol, each.kind, each.severity) for each in recent.alerts.values())
        for labels, count in sorted(tally.items()):
            if labels[0] in shown:
                incidents.add_metric(labels, count)
        yield incidents

    def _choose(
        self, owner: Mapping[str, object], unpriced: set[str], recent: Activity
    ) -> set[str]:
        """The watchlist first, then open incidents, then the strongest lately, then any."""
        now = self._clock()
        fading = 0.5 ** ((now - self._scraped) / INTEREST_HALF_LIFE)
        holders = self._interest
        interest = {symbol: value * fading for symbol, value in holders.items()}
        for symbol, strength in recent.strengths.items():
            interest[symbol] = max(strength, interest.get(symbol, 0.0))
        troubled = {alert.symbol for alert in recent.alerts.values()}
        listed = set(filter(self._watchlist.match, owner) if self._watchlist.pattern else ())

        def rank(symbol: str) -> tuple[bool, bool, float, bool]:
            held = symbol in holders
            weight = interest.get(symbol, 0.0) * (HOLDER_ADVANTAGE if held else 1.0)
            return symbol in listed, symbol in troubled, weight, held

        known = {symbol for symbol in troubled.union(interest) if symbol in owner}
        candidates = known.union(listed, unpriced, islice(owner, self._limit))
        shown = heapq.nlargest(self._limit, sorted(candidates), key=rank)
        self._interest = {symbol: interest.get(symbol, 0.0) for symbol in shown}
        self._scraped = now
        return set(shown)


def _gauges(
    statuses: Sequence[ShardStatus],
    owner: Mapping[str, ShardStatus],
    shown: set[str],
    recent: Activity,
) -> Iterator[Metric]:
    gauges = {
        name: GaugeMetricFamily(f"tickwatch_symbol_{name}", text, labels=["symbol"])
        for name, text in _GAUGES.items()
    }
    for status in statuses:
        for row, symbol in enumerate(status.symbols):
            if symbol not in shown or owner[symbol] is not status:
                continue
            strength = recent.strengths.get(symbol, 0.0)
            values = status.price[row], status.lower[row], status.upper[row], strength
            for gauge, value in zip(gauges.values(), (*values, status.ready[row]), strict=True):
                if not math.isnan(value):
                    gauge.add_metric([symbol], float(value))
    yield from gauges.values()


def _venue_gauges(statuses: Sequence[ShardStatus], shown: set[str]) -> Iterator[Metric]:
    # By name, as for symbols.
    venues = {(each.symbol, each.venue): each for status in statuses for each in status.venues}
    price, offset = (
        GaugeMetricFamily(f"tickwatch_symbol_venue_{name}", text, labels=["symbol", "venue"])
        for name, text in _VENUE_GAUGES.items()
    )
    for labels, each in venues.items():
        if each.symbol in shown:
            price.add_metric(labels, each.price)
            if not math.isnan(each.offset):
                offset.add_metric(labels, each.offset)
    states = GaugeMetricFamily(
        "tickwatch_venue_symbols",
        "A venue's symbols that other venues have too, by their fault there: a kind, or none.",
        labels=["venue", "fault"],
    )
    tally = Counter((each.venue, each.fault or "none") for each in venues.values())
    for labels, count in sorted(tally.items()):
        states.add_metric(labels, count)
    yield from (price, offset, states)
