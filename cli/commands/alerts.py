"""`tickwatch alerts`."""

import os
import signal
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...config.errors import InputError, RunError
from ..options import Broker, Config

if TYPE_CHECKING:
    from ...config.kafka import KafkaSettings
    from ...sinks.subscribers.destinations.topic import AlertsTopic
    from ...sinks.subscribers.entry import Entry


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"


def _printing(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Printing")


def _delivering(*names: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Delivering")


def alerts(
    broker: Broker = None,
    topic: Annotated[
        str | None,
        typer.Option("--alerts-topic", "--topic", metavar="NAME", help="Default: alerts."),
    ] = None,
    group: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The monitor's consumer group; ours start with it."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="AGE",
            help="Start this long ago, such as 2h, or now. Default: at the oldest alert. "
            "A subscriber that has run before goes on from where it was.",
        ),
    ] = None,
    config: Config = None,
    symbol: Annotated[
        list[str] | None, _printing(metavar="PATTERN", help="Only these symbols. Repeatable.")
    ] = None,
    symbol_group: Annotated[
        list[str] | None, _printing(metavar="PATTERN", help="Only these groups of symbols.")
    ] = None,
    kind: Annotated[
        list[str] | None, _printing("--kind", metavar="KIND", help="Only these kinds.")
    ] = None,
    severity: Annotated[
        list[str] | None, _printing(metavar="NAME", help="Only warning, or only critical.")
    ] = None,
    output: Annotated[
        Format | None, _printing("--format", help="Default: text on a terminal, else JSON lines.")
    ] = None,
    no_follow: Annotated[
        bool, _printing("--no-follow", help="Exit at the end of the topic.")
    ] = False,
    subscriptions: Annotated[
        Path | None, _delivering(metavar="FILE", help="Deliver to the subscribers in this file.")
    ] = None,
    check: Annotated[
        bool, _delivering("--check", help="Check the file and its secrets, and exit.")
    ] = False,
    metrics_port: Annotated[
        int | None, _delivering(metavar="PORT", help="Serve /metrics, /healthz and /readyz.")
    ] = None,
) -> None:
    """Follow and filter the alerts topic, or deliver it to subscribers."""
    from ...config.loading import load_settings
    from ...config.section import validated
    from ...config.subscriptions import Filter
    from ...sinks.control.records import CONTROL
    from ...sinks.server import serving
    from ...sinks.subscribers.delivery import deliver, load_couriers
    from ...sinks.subscribers.following import follow
    from ...sinks.subscribers.metrics import DeliveryMetrics

    flags = {"broker": broker, "alerts_topic": topic, "group": group}
    overrides = {f"kafka.{name}": value for name, value in flags.items()}
    settings = load_settings(config, overrides | {"metrics.port": metrics_port})
    lists = {"symbols": symbol, "groups": symbol_group, "kinds": kind, "severities": severity}
    chosen = {name: values for name, values in lists.items() if values}
    start = _start_time(since)

    if subscriptions is None:
        if check or metrics_port is not None:
            raise InputError("--check and --metrics-port are for delivering; add --subscriptions")
        wanted = validated(Filter, chosen, "filter")
        source = _alerts_topic(settings.kafka, start)
        _print(follow(source, wanted, _stop_on_signals(), to_end=no_follow), output)
        return

    if chosen or output or no_follow:
        raise InputError("with --subscriptions nothing is printed; put filters in that file")
    couriers = load_couriers(subscriptions)
    if check:
        print(f"{subscriptions} is valid: {', '.join(each.name for each in couriers)}")
        return
    with ExitStack() as stack:
        if metrics_port is not None:
            metrics = DeliveryMetrics(couriers)
            stack.enter_context(serving(metrics, settings.metrics.host, metrics_port))
        source = _alerts_topic(settings.kafka, start)
        control, console = settings.kafka.own_topic(CONTROL), settings.console.address
        deliver(couriers, replace(source, control=control, console=console), _stop_on_signals())


def _start_time(since: str | None) -> float | None:
    from pydantic import TypeAdapter, ValidationError

    from ...config.section import Duration

    if since is None:
        return None
    try:
        age: float = 0.0 if since == "now" else TypeAdapter(Duration).validate_python(since)
    except ValidationError:
        raise InputError(f"--since takes an age such as 30m or 2d, or now; not {since!r}") from None
    return time.time() - age


def _alerts_topic(kafka: "KafkaSettings", since: float | None) -> "AlertsTopic":
    from ...sinks.subscribers.destinations.topic import AlertsTopic, not_allowed_to_read
    from ...stream.kafka.broker.clients import client_settings, connect
    from ...stream.kafka.broker.topics import partition_count

    admin = connect(kafka)
    try:
        partitions = partition_count(admin, kafka.alerts_topic)
    except RunError:
        raise not_allowed_to_read(kafka.alerts_topic) from None
    if not partitions:
        raise InputError(
            f"topic {kafka.alerts_topic!r} does not exist; start `tickwatch run`, "
            "which creates it, or name another with --alerts-topic"
        )
    return AlertsTopic(kafka.alerts_topic, client_settings(kafka), kafka.group, since)


def _stop_on_signals() -> Event:
    stop = Event()
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: stop.set())
    return stop


def _print(entries: Iterable["Entry"], output: Format | None) -> None:
    from rich.console import Console

    from ...sinks.subscribers.following import as_line

    as_text = output is Format.TEXT if output else sys.stdout.isatty()
    console = Console(soft_wrap=True)
    try:
        for entry in entries:
            if as_text:
                console.print(as_line(entry.alert))
            else:
                sys.stdout.buffer.write(entry.body + b"\n")
                sys.stdout.buffer.flush()
    except BrokenPipeError:  # such as `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
