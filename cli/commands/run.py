"""`tickwatch run`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..options import Broker, Budget, Config, Groups, Profile
from ..reading import FeedFlags, read_with_progress, with_feed_flags


@with_feed_flags
def run(
    broker: Broker = None,
    topic: Annotated[
        str | None, typer.Option(metavar="NAME", help="Topic of ticks (default ticks).")
    ] = None,
    group: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Copies in one group share the work (default tickwatch)."
        ),
    ] = None,
    alerts_topic: Annotated[
        str | None, typer.Option(metavar="NAME", help="Where alerts go (default alerts).")
    ] = None,
    metrics_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", help="Port of /metrics (default 9478); each worker takes the next."
        ),
    ] = None,
    workers: Annotated[
        int, typer.Option(min=1, max=256, metavar="N", help="Processes on this machine.")
    ] = 1,
    history: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Past ticks to learn from before a first start."),
    ] = None,
    groups: Groups = None,
    config: Config = None,
    profile: Profile = None,
    budget: Budget = None,
    *,
    feed: FeedFlags,
) -> None:
    """Monitor a Kafka topic, and write alerts to another, exactly once."""
    from ...config.errors import InputError
    from ...config.loading import load_settings
    from ...stream.kafka.processes import serve, stop_on_signals, supervise

    stop = stop_on_signals()
    flags = {
        "kafka.broker": broker,
        "kafka.topic": topic,
        "kafka.group": group,
        "kafka.alerts_topic": alerts_topic,
        "metrics.port": metrics_port,
        "groups.file": groups,
        "profile": profile,
        "budget": budget,
    }
    settings = load_settings(config, feed | flags)
    past = partial(read_with_progress, history, settings) if history else None
    if workers == 1:
        serve(settings, stop, past)
    elif Path("-") in (history or ()):
        raise InputError("several workers cannot share standard input; give --history a file")
    else:
        supervise(settings, stop, past, workers)
