"""`tickwatch publish`."""

import sys
import threading
import time
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...config.errors import InputError
from ..options import Broker, Config
from ..reading import FeedFlags, read_with_progress, with_feed_flags

if TYPE_CHECKING:
    from ...stream.ticks import Ticks


@with_feed_flags
def publish(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Ticks in any form that replay reads."),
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
    config: Config = None,
    *,
    feed: FeedFlags,
) -> None:
    """Write files, or a simulated market, to a Kafka topic."""
    if bool(files) == bool(simulate):
        raise InputError("name the files to publish, or give --simulate SYMBOLS, but not both")
    from ...config.loading import load_settings
    from ...stream.kafka.broker.publisher import publish_all
    from ...stream.kafka.processes import stop_on_signals

    settings = load_settings(config, feed | {"kafka.broker": broker, "kafka.topic": topic})
    batches = read_with_progress(files, settings) if files else _simulated(simulate or 1, seed)
    batches = chain(list(islice(batches, 1)), batches)  # a bad file should create no topic
    speed = (0 if files else 1) if speed is None else speed
    # Stopping is how the simulator ends. A file cut short is a failure, as signals have it.
    stop = threading.Event() if files else stop_on_signals()
    sent = publish_all(
        settings.kafka, batches, stop, partitions=partitions, speed=speed, count=count
    )
    print(f"published {sent:,} ticks to {settings.kafka.topic}", file=sys.stderr)


def _simulated(symbols: int, seed: int) -> Iterator["Ticks"]:
    from ...evaluation.simulation.simulator import Market

    market = Market(symbols, seed=seed, start=time.time_ns(), quotes=True)
    return market.ticks(faults=market.faults(after=600, every=60))
