"""The console's actions as commands. They go straight to Kafka, and need no console."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..options import AlertsTopic, Broker, By, Config, Group, user_name

if TYPE_CHECKING:
    from ...config.settings import Settings

Incident = Annotated[
    str, typer.Argument(metavar="INCIDENT", help="An alert's `incident`, or the link to it.")
]
Note = Annotated[
    str | None, typer.Option("--note", metavar="TEXT", help="Why, for the audit trail.")
]


class Word(StrEnum):
    REAL = "real"
    FALSE_ALARM = "false-alarm"


class Format(StrEnum):
    JSON = "json"
    CSV = "csv"


def acknowledge(
    incident: Incident,
    note: Note = None,
    by: By = None,
    broker: Broker = None,
    group: Group = None,
    alerts_topic: AlertsTopic = None,
    config: Config = None,
) -> None:
    """Take an incident in hand: subscribers get no more of its updates."""
    request = {"type": "acknowledge", "incident": incident, "text": note}
    _act(request, by, _settings(config, broker, group, alerts_topic))


def comment(
    incident: Incident,
    text: Annotated[str, typer.Argument(metavar="TEXT", help="Up to 2,000 characters.")],
    by: By = None,
    broker: Broker = None,
    group: Group = None,
    alerts_topic: AlertsTopic = None,
    config: Config = None,
) -> None:
    """Add a comment to an incident's timeline."""
    request = {"type": "comment", "incident": incident, "text": text}
    _act(request, by, _settings(config, broker, group, alerts_topic))


def verdict(
    incident: Incident,
    word: Annotated[Word, typer.Argument(metavar="real|false-alarm", help="What it was.")],
    note: Note = None,
    by: By = None,
    broker: Broker = None,
    group: Group = None,
    alerts_topic: AlertsTopic = None,
    config: Config = None,
) -> None:
    """Mark an incident as real or as a false alarm. The monitor learns from it."""
    request = {"type": "verdict", "incident": incident, "verdict": word.name.lower(), "text": note}
    _act(request, by, _settings(config, broker, group, alerts_topic))


def mute(
    duration: Annotated[
        str, typer.Option("--for", metavar="TIME", help="Such as 30m or 2h; at most 30d.")
    ] = "1h",
    symbol: Annotated[
        str | None, typer.Option(metavar="PATTERN", help="A symbol, or a pattern such as 'BTC*'.")
    ] = None,
    venue: Annotated[str | None, typer.Option(metavar="NAME", help="A venue at fault.")] = None,
    kind: Annotated[
        str | None, typer.Option("--kind", metavar="KIND", help="A kind of alert.")
    ] = None,
    note: Note = None,
    by: By = None,
    broker: Broker = None,
    group: Group = None,
    config: Config = None,
) -> None:
    """Keep alerts from subscribers for a time. An alert must fit all that is given."""
    about = {"symbol": symbol, "venue": venue, "kind": kind}
    request = {"type": "mute", "for": duration, "text": note, **about}
    _act(request, by, _settings(config, broker, group))


def undo(
    record: Annotated[str, typer.Argument(metavar="ID", help="The `id` of a control record.")],
    note: Note = None,
    by: By = None,
    broker: Broker = None,
    group: Group = None,
    config: Config = None,
) -> None:
    """Take back an acknowledgement, a comment, a verdict, a mute or applied settings."""
    _act({"type": "undo", "record": record, "text": note}, by, _settings(config, broker, group))


def audit(
    output: Annotated[Format, typer.Option("--format", help="json, a record a line; or csv.")] = (
        Format.JSON
    ),
    broker: Broker = None,
    group: Group = None,
    config: Config = None,
) -> None:
    """Print every control record: who did what, and when."""
    from ...console.desks.kafka import KafkaDesk, wait_for
    from ...sinks.control.audit import export

    desk = KafkaDesk(_settings(config, broker, group))
    with desk.following(desk.control):
        wait_for(desk.control)
    records = desk.board.records.values()
    sys.stdout.buffer.write(export(records, "csv" if output is Format.CSV else "json"))


def _settings(
    config: Path | None, broker: str | None, group: str | None, alerts_topic: str | None = None
) -> "Settings":
    from ...config.loading import load_settings

    flags = {"kafka.broker": broker, "kafka.group": group, "kafka.alerts_topic": alerts_topic}
    return load_settings(config, flags)


def _act(request: dict[str, Any], by: str | None, settings: "Settings") -> None:
    from ...console.actions import act
    from ...console.desks.kafka import KafkaDesk, wait_for

    if incident := request.get("incident"):
        request["incident"] = incident = incident.rpartition("/")[2]
    desk = KafkaDesk(settings, only=incident)
    needed = [desk.control, *([desk.alerts] if incident else [])]
    # They tell how large an open incident has grown, and for how long.
    useful = [desk.bulletins] if request["type"] == "verdict" else []
    with desk.following(*needed, *useful):
        wait_for(*needed)
        wait_for(*(useful if desk.incidents.open else ()), needed=False)
        record = act(desk, request, by or user_name(), trusted=True)
    sys.stdout.buffer.write(record.to_json() + b"\n")
