"""A seeded market that looks like a real tape, quiet or with planted faults."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from string import ascii_uppercase

import numpy as np

from ...config.errors import InputError
from ...stream.ticks import ABSENT, SECOND, Labels, Ticks, concatenate
from .bars_and_book import BOOK, FUND, HABITS, BarsAndBook
from .faults import (
    BAR_KINDS,
    KINDS,
    QUOTE_KINDS,
    VENUE_KINDS,
    Fault,
    Habit,
    check_kind,
    sized_fault,
)
from .injection import Injector
from .order_flow import STEPS_PER_UNIT, Listing, OrderFlow

START = 1_767_623_400 * SECOND  # Monday 5 January 2026, 14:30 UTC
SECTORS = ("TECH", "BANK", "FUEL", "DRUG", "SHOP")
SMALLEST_SECTOR = 4
VENUES = ("NORTH", "SOUTH")


class Market:
    """Stocks that trade around the clock, each about `rate` times a second on average.

    The same arguments give the same ticks, however they are cut into batches and wherever they
    stop. Faults are laid over the quiet ticks, so all other symbols stay as they were.
    """

    def __init__(
        self,
        symbols: int = 20,
        *,
        rate: float = 2.0,
        seed: int = 0,
        start: int = START,
        quotes: bool = False,
        two_venues: int = 0,
        bars_and_book: bool = False,
        joining: float = 0.0,
    ) -> None:
        """The `two_venues` symbols whose prices change most often trade on both of `VENUES`.

        The second venue, the bars and the book begin `joining` seconds after the start.
        """
        if symbols < 1 or not 0 < rate < math.inf or seed < 0:
            raise InputError("a market needs a symbol or more, a rate above 0 and a seed from 0 up")
        self.start, self._seed, self._quotes = start, seed, quotes
        self._bars_and_book, self._joining = bars_and_book, start + round(joining * SECOND)
        self._listing = listing = _list_symbols(symbols, rate, np.random.default_rng([seed, 0]))
        self.symbols = listing.names
        self._dual_codes = np.argsort(-listing.price * listing.rate)[:two_venues]
        self._dual = [listing.names[code] for code in self._dual_codes]
        self.sectors: dict[str, list[str]] = {}
        for name, sector in zip(listing.names, listing.sector.tolist(), strict=True):
            self.sectors.setdefault(SECTORS[sector], []).append(name)
        noise = listing.spread / (listing.price * STEPS_PER_UNIT) / 2
        traits = np.column_stack([1 / listing.rate, noise, listing.volatility]).tolist()
        self._habits = {
            name: Habit(gap, 1 / STEPS_PER_UNIT, bounce, volatility)
            for name, (gap, bounce, volatility) in zip(listing.names, traits, strict=True)
        } | (HABITS if bars_and_book else {})

    def fault(self, kind: str, at: float, symbol: str | None = None, scale: float = 1.0) -> Fault:
        """A fault `at` seconds after the start, in the first suited symbol unless one is named."""
        symbol = symbol or next(iter(self._suited(kind)), self.symbols[0])
        return self._fault(kind, at, symbol, scale, upward=True)

    def faults(
        self,
        *,
        after: float,
        every: float,
        until: float = math.inf,
        kinds: Sequence[str] | None = None,
    ) -> Iterator[Fault]:
        """One fault `every` so many seconds, taking kinds and symbols in turn.

        A symbol has one fault at a time, and all of them end by `until`.
        """
        if every <= 0:
            raise InputError("the time between faults must be above 0")
        possible = [kind for kind in KINDS if self._suited(kind)]
        random = np.random.default_rng([self._seed, 2])
        order, turns = random.permutation(self.symbols).tolist(), Counter[tuple[str, ...]]()
        free_at: dict[str, float] = {}
        at = after
        for kind in itertools.cycle(kinds or possible):
            suited = tuple(self._suited(kind, order) or order)
            symbol, turns[suited] = suited[turns[suited] % len(suited)], turns[suited] + 1
            at = max(at, free_at.get(symbol, at))
            fault = self._fault(kind, at, symbol, 1.0, upward=random.random() < 0.5)
            ends = (fault.end - self.start) / SECOND
            if ends > until:
                return
            yield fault
            free_at[symbol] = ends + every
            at += every

    def ticks(
        self,
        *,
        seconds: float | None = None,
        count: int | None = None,
        faults: Iterable[Fault] = (),
        batch: int = 10_000,
    ) -> Iterator[Ticks]:
        """Batches of at most `batch` ticks in time order: endless without `seconds` or `count`."""
        flow = OrderFlow(
            self._listing, np.random.default_rng([self._seed, 1]), self.start, self._quotes
        )
        if isinstance(faults, Sequence):
            faults = sorted(faults, key=lambda fault: fault.start)
        injector = Injector(faults, self._habits, self._seed)
        end = None if seconds is None else self.start + round(seconds * SECOND)
        others, sent, over = BarsAndBook(self.symbols, self._joining, self._seed), 0, False
        while not over:
            block = flow.next_block()
            block = self._with_venues(block) if self._dual else block
            block = others.added_to(block) if self._bars_and_book else block
            if end is not None and len(block) and block.time[-1] >= end:
                block, over = block[: int(np.searchsorted(block.time, end))], True
            block = injector.apply(block)
            if count is not None and sent + len(block) >= count:
                block, over = block[: count - sent], True
            block.position[:] = sent + np.arange(len(block))
            sent += len(block)
            for first in range(0, len(block), batch):
                yield block[first : first + batch]

    def tape(
        self,
        *,
        seconds: float | None = None,
        count: int | None = None,
        faults: Iterable[Fault] = (),
    ) -> Ticks:
        """The same ticks as one batch."""
        if seconds is None and count is None:
            raise InputError("a tape needs an end: give seconds or count")
        return concatenate(self.ticks(seconds=seconds, count=count, faults=faults, batch=1 << 30))

    def _with_venues(self, ticks: Ticks) -> Ticks:
        """The sequence number picks the venue, so that no random number is spent on it."""
        dual = np.isin(ticks.symbol.codes, self._dual_codes)
        second = (ticks.seq * 2_654_435_761 >> 20) & (ticks.time >= self._joining)
        codes = np.where(dual, second, ABSENT).astype(np.int32)
        return replace(ticks, venue=Labels(codes, VENUES))

    def _suited(self, kind: str, symbols: Sequence[str] = ()) -> list[str]:
        if kind in (*QUOTE_KINDS, "off_market") and not self._quotes:
            return []
        if kind in (*BAR_KINDS, "liquidity_drop"):
            return [FUND if kind in BAR_KINDS else BOOK] if self._bars_and_book else []
        dual = kind in VENUE_KINDS
        return [each for each in symbols or self.symbols if (each in self._dual) == dual]

    def _fault(self, kind: str, at: float, symbol: str, scale: float, upward: bool) -> Fault:
        check_kind(kind)
        if kind in (*QUOTE_KINDS, "off_market") and not self._quotes:
            raise InputError(f"a {kind} fault needs a market with quotes=True")
        if kind in VENUE_KINDS and symbol not in self._dual:
            raise InputError(f"a {kind} fault needs a symbol on two venues: set two_venues")
        if kind in (*BAR_KINDS, "liquidity_drop") and symbol not in self._suited(kind):
            raise InputError(f"a {kind} fault needs {FUND} or {BOOK}: set bars_and_book=True")
        if symbol not in self._habits:
            raise InputError(f"the market has no symbol {symbol!r}")
        start = self.start + round(at * SECOND)
        fault = sized_fault(kind, symbol, start, self._habits[symbol], scale=scale, upward=upward)
        return replace(fault, venue=VENUES[-1]) if kind in VENUE_KINDS else fault


def _list_symbols(count: int, rate: float, random: np.random.Generator) -> Listing:
    sectors = min(max(count // SMALLEST_SECTOR, 1), len(SECTORS))
    sector = np.arange(count) % sectors
    price = np.exp(random.uniform(math.log(15), math.log(250), count)).round(2)
    activity = np.exp(random.normal(0, 0.5, count).clip(-1, 1))
    return Listing(
        names=[
            f"{SECTORS[index % sectors]}.{_letters(index // sectors)}" for index in range(count)
        ],
        sector=sector,
        price=price,
        volatility=random.uniform(0.6e-4, 1.2e-4, count),  # 0.9% to 1.8% in 6.5 hours
        rate=rate * activity / activity.mean(),
        spread=np.ceil(price / 90),
    )


def _letters(number: int) -> str:
    """A, B, ... Z, AA, AB and so on."""
    rest, last = divmod(number, 26)
    return (_letters(rest - 1) if rest else "") + ascii_uppercase[last]
