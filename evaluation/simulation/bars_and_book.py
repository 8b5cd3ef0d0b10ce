"""Two more instruments for the simulated market: a fund in minute bars, and an order book."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...stream.book_updates import ASKS, BIDS, LEVEL, SNAPSHOT, UPDATE, BookUpdates
from ...stream.ticks import MINUTE, SECOND, Labels, Ticks, concatenate
from .faults import Habit

FUND, BOOK = "FUND.A", "COIN.A"
HABITS = {FUND: Habit(60.0, 0.01, 0.0, 5e-5), BOOK: Habit(2.0, 0.01, 0.0, 1e-4)}
DEPTH, FIRST_PRICE, MOVES_PER_BAR = 5, 200.0, 12


class BarsAndBook:
    def __init__(self, stocks: Sequence[str], start: int, seed: int) -> None:
        self._names, self._until = [*stocks, FUND, BOOK], start
        self._randoms = {name: np.random.default_rng([seed, 3, ord(name[0])]) for name in HABITS}
        self._prices = dict.fromkeys(HABITS, FIRST_PRICE)

    def added_to(self, stocks: Ticks) -> Ticks:
        parts = [replace(stocks, symbol=Labels(stocks.symbol.codes, self._names))]
        if len(stocks) and stocks.time[-1] > self._until:
            since, self._until = self._until, int(stocks.time[-1])
            for make, every in (self._bars, MINUTE), (self._books, 2 * SECOND):
                times = np.arange(since // every + 1, self._until // every + 1) * every
                parts += [make(times)] if len(times) else []
        ticks = concatenate(parts)
        return ticks[np.argsort(ticks.time, kind="stable")]

    def _symbol(self, name: str, count: int) -> Labels[str]:
        return Labels(np.full(count, self._names.index(name), np.int32), self._names)

    def _walk(self, name: str, count: int, seconds: float) -> NDArray[np.float64]:
        moves = self._randoms[name].normal(0, HABITS[name].move(seconds), count)
        prices: NDArray[np.float64] = self._prices[name] * np.exp(moves.cumsum())
        self._prices[name] = float(prices[-1])
        return prices.round(2)

    def _bars(self, times: NDArray[np.int64]) -> Ticks:
        path = self._walk(FUND, len(times) * MOVES_PER_BAR, 60 / MOVES_PER_BAR)
        path = path.reshape(len(times), MOVES_PER_BAR)
        return Ticks.of(
            self._symbol(FUND, len(times)),
            times,
            open=path[:, 0],
            high=path.max(axis=1),
            low=path.min(axis=1),
            price=path[:, -1],
        )

    def _books(self, times: NDArray[np.int64]) -> Ticks:
        steps = np.concatenate([-np.arange(1, DEPTH + 1), np.arange(1, DEPTH + 1)])
        levels = np.zeros((len(times), 2 * DEPTH), LEVEL)
        levels["price"] = (self._walk(BOOK, len(times), 2.0)[:, None] + 0.01 * steps).round(2)
        levels["size"] = self._randoms[BOOK].lognormal(4, 0.5, levels.shape).round(1)
        levels["side"] = np.where(steps < 0, BIDS, ASKS)
        levels["price_places"] = levels["size_places"] = -1
        updates = np.zeros(len(times), UPDATE)
        updates["count"], updates["kind"] = 2 * DEPTH, SNAPSHOT
        updates["seq"] = updates["previous"] = -1
        rows = Ticks.of(self._symbol(BOOK, len(times)), times)
        return replace(rows, books=BookUpdates.of(updates, levels.ravel()))
