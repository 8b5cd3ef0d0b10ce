"""The demo on an exchange's live trades."""

import threading
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import closing

from ..config.settings import Settings
from ..sinks.alert import Alert
from ..stream.kafka.broker.exchange import Exchange
from ..stream.ticks import Ticks
from .demo import EmbeddedRun


class ExchangeDemo(EmbeddedRun):
    def __init__(self, settings: Settings, exchange: Exchange) -> None:
        super().__init__(settings)
        self.exchange = exchange
        self.trades: Counter[str | None] = Counter()  # by symbol, as are the latest
        self.latest: dict[str | None, tuple[int, float]] = {}  # time and price
        self.news: deque[Alert] = deque()  # for the view to take
        self.incidents = 0

    def is_ready(self, symbol: str) -> bool:
        return any(symbol in symbols for symbols in list(self._tally.ready.values()))

    def _batches(self, stop: threading.Event) -> Iterator[Ticks]:
        with closing(self.exchange.batches(stop)) as batches:
            for ticks in batches:
                self.phase = self.exchange.state
                yield ticks

    def _sending(self, ticks: Ticks) -> None:
        symbols = ticks.symbol.tolist()
        self.trades.update(symbols)
        prints = zip(ticks.time.tolist(), ticks.price.tolist(), strict=True)
        self.latest.update(zip(symbols, prints, strict=True))

    def _heard(self, alert: Alert) -> None:
        self.news.append(alert)
        self.incidents += alert.status == "open"
