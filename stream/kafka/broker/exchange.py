"""An exchange's public trades, through ccxt's WebSocket clients."""

import asyncio
import logging
import random
import threading
import time
from collections.abc import Generator, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from ....config.errors import InputError, RunError
from ....config.loading import read_toml
from ....config.section import suggestion
from ....sinks.subscribers.entry import printable
from ...ticks import Ticks, concatenate
from .trades import NewTrades, Trade, ticks_of

log = logging.getLogger(__name__)

FIRST_BACKOFF, LONGEST_BACKOFF = 1.0, 60.0
STEADY_AFTER = 30.0  # a connection that lasted this long starts the backoff afresh
FIRST_ATTEMPTS = 3  # an exchange that has never answered is given up after these
SNAPSHOTS_WITHIN = 2.0
POLL_SECONDS = 0.1
# ccxt keeps each symbol's latest trades, and a burst that overflows them is lost.
CACHED_IN_ALL, FEWEST_CACHED, MOST_CACHED = 50_000, 1000, 10_000
USUAL_COINS, USUAL_QUOTES = ("BTC", "ETH", "SOL"), ("USD", "USDT", "EUR")


class Exchange:
    """Without `symbols`, it follows a few busy markets. Only `batches` uses the network."""

    def __init__(self, name: str, symbols: Sequence[str], config: Path | None = None) -> None:
        try:
            self._ccxt = import_module("ccxt.pro")
        except ImportError:
            raise InputError(
                "--exchange needs the live extra: pip install 'tickwatch[live]'"
            ) from None
        self.name = name = name.lower()
        if name not in self._ccxt.exchanges:
            raise InputError(f"unknown exchange {name!r}; {suggestion(name, self._ccxt.exchanges)}")
        self.symbols = list(symbols)  # ccxt's names, once the markets are known
        self.state = "connecting"
        self._config = read_toml(config) if config else {}
        self._cached = min(max(CACHED_IN_ALL // (len(symbols) or 1), FEWEST_CACHED), MOST_CACHED)
        self._check(config)
        self._arrivals: SimpleQueue[Ticks | Exception] = SimpleQueue()
        self._new_trades = NewTrades(remembered=2 * self._cached)
        self.has_answered = False  # with its markets, and the symbols are among them
        self._snapshots: dict[str, list[Trade]] | None = None  # by symbol, just after connecting

    def _check(self, config: Path | None) -> None:
        """ccxt takes any key in silence, and fails later on a wrong type."""
        plain = getattr(self._ccxt, self.name)()
        if not plain.has.get("watchTrades"):
            raise InputError(f"ccxt cannot stream the trades of {self.name}; choose another")
        for key, value in self._config.items():
            if not hasattr(plain, key):
                advice = suggestion(key, dir(plain))
                advice = advice if advice.startswith("did you mean") else "see ccxt's manual"
                raise InputError(f"{config}: ccxt has no property {key!r}; {advice}")
            if isinstance(getattr(plain, key), dict) and not isinstance(value, dict):
                raise InputError(f"{config}: {key} must be a table, as in [{key}]")
            if isinstance(getattr(plain, key), int | float) and isinstance(value, str):
                raise InputError(f"{config}: {key} is not text; write it without quotes")

    def new_client(self) -> Any:
        kind = getattr(self._ccxt, self.name)
        return kind(kind.deep_extend({"options": {"tradesLimit": self._cached}}, self._config))

    def batches(self, stop: threading.Event) -> Generator[Ticks, None, None]:
        """Until `stop` is set. An empty one comes whenever nothing else has for a moment."""
        halt = threading.Event()
        reader = threading.Thread(target=self._read, args=(halt,), name=self.name, daemon=True)
        reader.start()
        try:
            while not stop.is_set():
                yield self._take()
        finally:
            halt.set()
            reader.join(5)

    def _take(self) -> Ticks:
        batches: list[Ticks] = []
        with suppress(Empty):
            for _ in range(self._arrivals.qsize() or 1):
                if isinstance(arrival := self._arrivals.get(timeout=POLL_SECONDS), Exception):
                    raise arrival
                batches.append(arrival)
        return concatenate(batches)

    def _read(self, halt: threading.Event) -> None:
        backoff, attempts = FIRST_BACKOFF, 0
        while not halt.is_set():
            began, attempts = time.monotonic(), attempts + 1
            try:
                # A new loop and client each time: ccxt leaves tasks and half-made subscriptions.
                asyncio.run(self._connection(halt))
                return
            except (Exception, asyncio.CancelledError) as error:
                cause = _cause(error)
                if refusal := self._refusal(error, attempts):
                    self._arrivals.put(refusal)
                    return
            if time.monotonic() - began > STEADY_AFTER:
                backoff = FIRST_BACKOFF
            wait, backoff = backoff * random.uniform(0.75, 1), min(2 * backoff, LONGEST_BACKOFF)
            self.state = f"reconnecting after {cause}"
            log.warning("%s: %s; connecting again in %.0f s", self.name, cause, wait)
            halt.wait(wait)

    def _refusal(self, error: BaseException, attempts: int) -> Exception | None:
        """The error to end with. Once trades have come, every failure is taken to be passing."""
        ccxt = self._ccxt
        if self._new_trades.has_any:
            return None
        if isinstance(error, InputError):
            return error
        if isinstance(error, ccxt.AuthenticationError):
            remedy = "if it wants a key, give apiKey and secret in --exchange-config"
            return RunError(f"{self.name} refuses access: {_cause(error)}; {remedy}")
        if isinstance(error, ccxt.NotSupported | ccxt.BadRequest | ccxt.ArgumentsRequired):
            return InputError(f"{self.name} cannot stream these trades: {_cause(error)}")
        if attempts >= FIRST_ATTEMPTS and not self.has_answered:
            remedy = "check the network, and that the exchange serves your country"
            return RunError(f"cannot load the markets of {self.name}: {_cause(error)}; {remedy}")
        return None

    async def _connection(self, halt: threading.Event) -> None:
        """Returns when `halt` is set, and raises when the connection fails."""
        loop = asyncio.get_running_loop()
        broken: asyncio.Future[None] = loop.create_future()

        def note_failure(_: object, context: dict[str, Any]) -> None:
            # ccxt raises an exchange's error message in a callback, and then reads no more.
            if "handle" in context and "exception" in context and not broken.done():
                broken.set_exception(context["exception"])

        async def halted() -> None:
            while not halt.is_set():
                await asyncio.sleep(POLL_SECONDS)

        loop.set_exception_handler(note_failure)
        client = self.new_client()
        ends = [broken, loop.create_task(halted()), loop.create_task(self._follow(client))]
        try:
            await next(asyncio.as_completed(ends))
        finally:
            for each in ends:
                each.cancel()
            self._release_snapshots()
            with suppress(Exception):
                await asyncio.wait_for(client.close(), 2)

    async def _follow(self, client: Any) -> None:
        await client.load_markets()
        listed = self._listed(client)
        if not self.has_answered:
            self.symbols, self.has_answered = listed, True
            log.info("following %s on %s", ", ".join(listed), self.name)
        self._new_trades.reconnect()
        self._snapshots, self.state = {}, "waiting for trades"
        watching = [self._watch(client, symbol) for symbol in listed]
        if isinstance(client, self._ccxt.coinbase):  # or it closes a channel after a quiet minute
            watching.append(client.subscribe("heartbeats", False))
        await asyncio.gather(*watching)

    def _listed(self, client: Any) -> list[str]:
        trading = {name for name, market in client.markets.items() if market["active"] is not False}
        known = {*client.markets, *client.markets_by_id}  # ccxt's names and the exchange's own
        found = []
        for symbol in self.symbols or self._usual(trading):
            name = next(
                (each for each in (symbol, symbol.lower()) if each in known), symbol.upper()
            )
            name = client.market(name)["symbol"] if name in known else name
            if name in trading or (name in client.markets and self.has_answered):
                found.append(name)
            elif self.has_answered:
                log.warning("%s no longer lists %s", self.name, symbol)
            elif name in client.markets:
                raise InputError(f"{name} is not trading on {self.name}; leave it out")
            else:
                advice = suggestion(name, trading)
                advice = advice if 20 < len(advice) < 200 else "write it like BTC/USD"
                raise InputError(f"{self.name} has no market {symbol!r}; {advice}")
        if not found:
            raise InputError(f"{self.name} has none of the markets; name some, such as BTC/USD")
        return list(dict.fromkeys(found))

    @staticmethod
    def _usual(trading: set[str]) -> list[str]:
        choices = ([f"{coin}/{quote}" for coin in USUAL_COINS] for quote in USUAL_QUOTES)
        return max(([name for name in names if name in trading] for names in choices), key=len)

    async def _watch(self, client: Any, symbol: str) -> None:
        while True:
            trades = await client.watch_trades(symbol)
            fresh = self._new_trades.among(symbol, trades)
            if len(fresh) >= client.options["tradesLimit"]:
                log.warning("%s: a burst of %s may have lost trades", self.name, symbol)
            if self._snapshots is None:
                self._arrivals.put(ticks_of(fresh, self.name))
                continue
            if not self._snapshots:
                wait = SNAPSHOTS_WITHIN + len(self.symbols) * client.rateLimit / 1000
                asyncio.get_running_loop().call_later(wait, self._release_snapshots)
            self._snapshots.setdefault(symbol, []).extend(fresh)
            if len(self._snapshots) == len(self.symbols):
                self._release_snapshots()

    def _release_snapshots(self) -> None:
        """Many exchanges start with each symbol's recent past. Unmerged, those would seem late."""
        snapshots, self._snapshots = self._snapshots, None
        if snapshots:
            self.state = "live"
            log.info("%s is sending trades", self.name)
            merged = [trade for trades in snapshots.values() for trade in trades]
            self._arrivals.put(ticks_of(sorted(merged, key=lambda each: each.time), self.name))


def _cause(error: BaseException) -> str:
    """One short line: ccxt's message may hold a whole web page."""
    text = " ".join(str(error).split())[:200]
    return printable(f"{type(error).__name__}: {text}" if text else type(error).__name__)
