"""`tickwatch console`."""

import sys
from itertools import chain, islice, takewhile
from pathlib import Path
from typing import Annotated

import typer

from ...config.errors import InputError
from ..options import AlertsTopic, Broker, Budget, Config, Group, Groups, Profile
from ..reading import FeedFlags, read_with_progress, tell, with_feed_flags


@with_feed_flags
def console(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Replay these files, in place of Kafka."),
    ] = None,
    broker: Broker = None,
    group: Group = None,
    alerts_topic: AlertsTopic = None,
    port: Annotated[
        int | None, typer.Option("--port", metavar="PORT", help="The page's port (default 9479).")
    ] = None,
    host: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Listen here (default 127.0.0.1). Any other needs a token or --user-header.",
        ),
    ] = None,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The token that may read and act.")
    ] = None,
    read_token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The token that may only read.")
    ] = None,
    user_header: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The header in which a trusted proxy names the user."),
    ] = None,
    control: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="With files: keep actions here, and replay by them."),
    ] = None,
    config: Config = None,
    profile: Profile = None,
    budget: Budget = None,
    groups: Groups = None,
    *,
    feed: FeedFlags,
) -> None:
    """Serve the supervisor's page: incidents, feed health, verdicts and mutes."""
    from ...config.loading import load_settings
    from ...console.web.guard import Guard
    from ...console.web.server import serving
    from ...stream.kafka.background import stop_on_signals

    kafka = {"kafka.broker": broker, "kafka.group": group, "kafka.alerts_topic": alerts_topic}
    judging = feed | {"profile": profile, "budget": budget, "groups.file": groups}
    if files and any(kafka.values()):
        raise InputError("give files to replay, or --broker and --group to follow; not both")
    if not files and (control or any(each is not None for each in judging.values())):
        raise InputError(
            "--control and the flags about judging and reading are for a replay of files; "
            "to retune a running group, use `tickwatch config --apply FILE`"
        )
    web = {"host": host, "port": port, "user_header": user_header}
    tokens = {"token_file": token_file, "read_token_file": read_token_file}
    own = {f"console.{name}": value for name, value in (web | tokens).items()}
    settings = load_settings(config, kafka | judging | own)
    guard = Guard(settings.console)

    if files:
        from ...console.desks.replay import ReplayDesk

        batches = read_with_progress(files, settings)
        first = list(islice(batches, 1))  # an unreadable file is told before the address
        replay = ReplayDesk(", ".join(path.name for path in files), settings, control)
        stop = stop_on_signals()
        with serving(replay, settings.console, guard) as address:
            print(f"The console is at {address}", file=sys.stderr)
            tell(replay.run(takewhile(lambda _: not stop.is_set(), chain(first, batches))))
            stop.wait()
        return

    from ...console.desks.kafka import KafkaDesk

    desk, stop = KafkaDesk(settings), stop_on_signals()
    with desk.following(), serving(desk, settings.console, guard) as address:
        print(f"The console is at {address}", file=sys.stderr)
        told: list[str] = []
        while not stop.wait(0.5):
            notices = desk.notices
            tell(each for each in notices if each not in told)
            told = notices
