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
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Topic of ticks (default ticks), or a pattern such as 'trades-*'. Repeatable.",
        ),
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
    route: Annotated[
        bool, typer.Option("--route", help="Route ticks by symbol: the topic has other keys.")
    ] = False,
    groups: Groups = None,
    config: Config = None,
    profile: Profile = None,
    budget: Budget = None,
    *,
    feed: FeedFlags,
) -> None:
    """Monitor Kafka topics, and write alerts to another, exactly once."""
    from ...config.errors import InputError
    from ...config.inputs import Input, narrowed
    from ...config.loading import load_settings
    from ...config.section import validated
    from ...stream.kafka.background import stop_on_signals
    from ...stream.kafka.processes import serve, supervise

    stop = stop_on_signals()
    flags = {
        "kafka.broker": broker,
        "kafka.route": route or None,
        "kafka.group": group,
        "kafka.alerts_topic": alerts_topic,
        "metrics.port": metrics_port,
        "groups.file": groups,
        "profile": profile,
        "budget": budget,
    }
    settings = load_settings(config, feed | flags)
    if topic:
        wanted = [validated(Input, {"topic": each}, "--topic") for each in topic]
        settings = settings.model_copy(update={"inputs": narrowed(settings.inputs, wanted)})
    past = partial(read_with_progress, history, settings) if history else None
    if workers == 1:
        serve(settings, stop, past)
    elif Path("-") in (history or ()):
        raise InputError("several workers cannot share standard input; give --history a file")
    else:
        supervise(settings, stop, past, workers)
