"""`tickwatch publish`."""

import sys
import threading
import time
from collections.abc import Generator
from contextlib import closing
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...config.errors import InputError
from ..exchange_options import ExchangeConfig, ExchangeName
from ..options import Broker, Config
from ..reading import FeedFlags, read_with_progress, with_feed_flags

if TYPE_CHECKING:
    from ...stream.ticks import Ticks


@with_feed_flags
def publish(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FILE|SYMBOL]...",
            help="Ticks in any form that replay reads; with --exchange, markets such as BTC/USD.",
        ),
    ] = None,
    broker: Broker = None,
    topic: Annotated[
        str | None, typer.Option(metavar="NAME", help="Topic of ticks (default ticks).")
    ] = None,
    partitions: Annotated[
        int, typer.Option(min=1, metavar="N", help="For a topic that has to be created.")
    ] = 1,
    speed: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="X",
            help="Times the pace of the timestamps; 0 is at once (default: files 0, simulator 1).",
        ),
    ] = None,
    simulate: Annotated[
        int | None,
        typer.Option(min=1, metavar="SYMBOLS", help="Publish a simulated market with faults."),
    ] = None,
    count: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after this many ticks.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Of the simulator.")] = 0,
    exchange: ExchangeName = None,
    exchange_config: ExchangeConfig = None,
    config: Config = None,
    *,
    feed: FeedFlags,
) -> None:
    """Write files, a simulated market or an exchange's live trades to a Kafka topic."""
    if exchange is not None:
        if simulate or speed is not None or any(feed.values()):
            raise InputError("--exchange takes no --simulate, --speed or flags about reading")
        if not names:
            raise InputError(f"name the markets, as in: --exchange {exchange} BTC/USD ETH/USD")
    elif exchange_config:
        raise InputError("--exchange-config needs --exchange NAME")
    elif bool(names) == bool(simulate):
        raise InputError(
            "give one of these: files to publish, --simulate SYMBOLS, or --exchange NAME SYMBOL..."
        )
    from ...config.loading import load_settings
    from ...stream.kafka.background import stop_on_signals
    from ...stream.kafka.broker.publisher import publish_all

    settings = load_settings(config, feed | {"kafka.broker": broker, "kafka.topic": topic})
    # Stopping is how an endless source ends. A file cut short is a failure, as signals have it.
    stop = stop_on_signals() if exchange or simulate else threading.Event()
    if exchange is not None:
        source = _live(exchange, names or [], exchange_config, stop)
    elif simulate:
        source = _simulated(simulate, seed)
    else:
        source = read_with_progress([Path(name) for name in names or ()], settings)
    speed = (1 if simulate else 0) if speed is None else speed
    with closing(source):
        first = list(islice(source, 1))  # a bad file or symbol should create no topic
        if stop.is_set() and not first:
            return
        sent = publish_all(
            settings.kafka,
            chain(first, source),
            stop,
            partitions=partitions,
            speed=speed,
            count=count,
        )
    print(f"published {sent:,} ticks to {settings.kafka.topic}", file=sys.stderr)


def _live(
    name: str, symbols: list[str], config: Path | None, stop: threading.Event
) -> Generator["Ticks", None, None]:
    from ...stream.kafka.broker.exchange import Exchange

    exchange = Exchange(name, symbols, config)
    with closing(exchange.batches(stop)) as batches:
        yield from (ticks for ticks in batches if exchange.has_answered)


def _simulated(symbols: int, seed: int) -> Generator["Ticks", None, None]:
    from ...evaluation.simulation.simulator import Market

    market = Market(symbols, seed=seed, start=time.time_ns(), quotes=True)
    yield from market.ticks(faults=market.faults(after=600, every=60))
