"""The model behind the simulated market: who trades when, at what price and in what size.

Time is cut into steps of a few ticks per symbol. Volatility, activity and the sectors' moves
live on that grid; orders fall at random within it and carry each symbol's own move.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ...stream.ticks import SECOND, Labels, Ticks

Floats = NDArray[np.float64]
Number = TypeVar("Number", np.float64, np.int64)

STEPS_PER_UNIT = 100  # prices are in cents
TICKS_PER_STEP = 4
CELLS_PER_BLOCK = 8192  # symbols times steps: few enough to stay in the cache
LONGEST_BLOCK = 365 * 86_400.0

# Shares of a symbol's variance.
MARKET_SHARE, SECTOR_SHARE, OWN_SHARE = 0.2, 0.3, 0.5
# The spread of log volatility, and the seconds that it remembers.
OWN_MOOD, OWN_MEMORY = 0.3, 300.0
MARKET_MOOD, MARKET_MEMORY = 0.25, 1800.0
FILLS_PER_ORDER = 1.6  # the fills of one order share their timestamp
SIDE_CHANGES = 0.35  # buyers follow buyers
QUOTE_SHARE = 0.6  # of events, in a market with quotes


@dataclass(frozen=True)
class Listing:
    """The lasting traits of each symbol."""

    names: list[str]
    sector: NDArray[np.intp]
    price: Floats
    volatility: Floats  # of the log price, over one second
    rate: Floats  # ticks a second
    spread: Floats  # in price steps


class OrderFlow:
    """An endless quiet tape, one block of time after another."""

    def __init__(
        self, listing: Listing, random: np.random.Generator, start: int, quotes: bool
    ) -> None:
        self._listing, self._random, self._start, self._quotes = listing, random, start, quotes
        count = len(listing.names)
        self._step = TICKS_PER_STEP / float(listing.rate.mean())
        self._steps = max(1, min(CELLS_PER_BLOCK // count, int(LONGEST_BLOCK / self._step)))
        # Feeds stamp in milliseconds, unless that is too coarse for their rate.
        self._time_unit = 1_000_000 if self._step > 0.04 else 1000 if self._step > 4e-5 else 1
        self._blocks = 0
        self._own_mood = random.normal(0, OWN_MOOD, count)
        self._market_mood = np.zeros(1)
        self._factors = np.zeros(int(listing.sector.max()) + 1)
        self._own_level = np.log(listing.price * STEPS_PER_UNIT)
        self._last_event = np.zeros(count)  # in steps, from the start of the block
        self._sent = np.zeros(count, np.int64)

    def next_block(self) -> Ticks:
        listing, random = self._listing, self._random
        mood, factors = self._advance_grid()
        symbol, moment = self._arrivals(mood)
        step = np.minimum(moment.astype(np.intp), self._steps - 1)
        heat = mood[symbol, step]
        sector = listing.sector[symbol]
        common = factors[sector, step]
        common += (moment - step) * (factors[sector, step + 1] - common)
        level = self._own_levels(symbol, moment, heat) + listing.volatility[symbol] * common

        widened = random.random(len(symbol)) < 0.1 * heat
        spread = listing.spread[symbol] + widened
        bid = np.maximum(np.rint(np.exp(level) - spread / 2), 1)
        side = 1 - 2 * (np.cumsum(random.random(len(symbol)) < SIDE_CHANGES) & 1)
        quote = random.random(len(symbol)) < QUOTE_SHARE * self._quotes
        fills = np.where(quote, 1, random.geometric(1 / FILLS_PER_ORDER, len(symbol)))
        numbers = self._number(symbol, fills)

        order = np.argsort(moment)
        event = np.repeat(order, fills[order])
        fill = np.arange(len(event)) - np.repeat(
            np.cumsum(fills[order]) - fills[order], fills[order]
        )
        # A long sweep empties the best level and goes on to the next.
        price = np.maximum((bid + spread * (side > 0))[event] + side[event] * (fill // 4), 1)
        seconds = (self._blocks * self._steps + moment[event]) * self._step
        self._blocks += 1
        quote = quote[event]
        return Ticks.of(
            Labels(symbol[event].astype(np.int32), listing.names),
            self._start + (seconds * (SECOND / self._time_unit)).astype(np.int64) * self._time_unit,
            price=np.where(quote, np.nan, price / STEPS_PER_UNIT),
            bid=np.where(quote, bid[event] / STEPS_PER_UNIT, np.nan),
            ask=np.where(quote, (bid + spread)[event] / STEPS_PER_UNIT, np.nan),
            size=np.where(quote, np.nan, 100 * np.ceil(random.lognormal(-0.3, 1.3, len(event)))),
            side=np.where(quote, 0, side[event]),
            seq=numbers[event] + fill,
        )

    def _advance_grid(self) -> tuple[Floats, Floats]:
        """Volatility as a multiple of the usual, by symbol and step, and each sector's path."""
        own = self._wander(self._own_mood, OWN_MOOD, max(OWN_MEMORY, 5 * self._step))
        market = self._wander(self._market_mood, MARKET_MOOD, max(MARKET_MEMORY, 25 * self._step))
        shocks = self._random.standard_normal((len(self._factors) + 1, self._steps))
        moves = MARKET_SHARE**0.5 * shocks[:1] + SECTOR_SHARE**0.5 * shocks[1:]
        moves *= np.exp(market - MARKET_MOOD**2) * self._step**0.5
        factors = np.cumsum(np.column_stack([self._factors, moves]), axis=1)
        self._factors = factors[:, -1]
        return np.exp(own + market - (OWN_MOOD**2 + MARKET_MOOD**2) / 2), factors

    def _wander(self, last: Floats, spread: float, memory: float) -> Floats:
        """Continue AR(1) paths from `last`, and leave their ends in it."""
        keep = np.exp(-self._step / memory)
        paths = self._random.normal(0, spread * np.sqrt(1 - keep**2), (len(last), self._steps))
        paths[:, 0] += keep * last
        reach = 1
        while reach < self._steps:  # the recursion by doubling, in a few passes over the array
            paths[:, reach:] += keep**reach * paths[:, :-reach]
            reach *= 2
        last[:] = paths[:, -1]
        return paths

    def _arrivals(self, mood: Floats) -> tuple[NDArray[np.intp], Floats]:
        """Each event's symbol and moment in steps, sorted by symbol and then by moment."""
        quotes = QUOTE_SHARE * self._quotes
        ticks_per_event = quotes + (1 - quotes) * FILLS_PER_ORDER
        expected = mood * (self._listing.rate * self._step / ticks_per_event)[:, None]
        bursts = self._random.gamma(3.0, 1 / 3.0, mood.shape)
        cells = np.repeat(np.arange(mood.size), self._random.poisson(expected * bursts).ravel())
        symbol = cells // self._steps
        return symbol, np.sort(cells + self._random.random(len(cells))) - symbol * self._steps

    def _own_levels(self, symbol: NDArray[np.intp], moment: Floats, heat: Floats) -> Floats:
        first, last = _run_edges(symbol)
        gaps = np.diff(moment, prepend=0.0)
        gaps[first] = moment[first] - self._last_event[symbol[first]]
        self._last_event[symbol[last]] = moment[last]
        self._last_event -= self._steps
        moves = self._listing.volatility[symbol] * heat * np.sqrt(OWN_SHARE * self._step * gaps)
        moves *= self._random.standard_normal(len(symbol))
        return _running_totals(moves, symbol, self._own_level)

    def _number(self, symbol: NDArray[np.intp], fills: NDArray[np.int64]) -> NDArray[np.int64]:
        """The sequence number of each event's first tick."""
        return _running_totals(fills, symbol, self._sent) - fills + 1


def _run_edges(symbol: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    return np.flatnonzero(np.diff(symbol, prepend=-1)), np.flatnonzero(np.diff(symbol, append=-1))


def _running_totals(
    values: NDArray[Number], symbol: NDArray[np.intp], totals: NDArray[Number]
) -> NDArray[Number]:
    """Sums within each symbol's run, carried on from `totals`, which is brought up to date."""
    first, last = _run_edges(symbol)
    sums: NDArray[Number] = np.cumsum(values)
    sums += np.repeat(totals[symbol[first]] - sums[first] + values[first], last - first + 1)
    totals[symbol[last]] = sums[last]
    return sums
