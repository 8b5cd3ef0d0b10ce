"""Flags that several commands share."""

import getpass
from pathlib import Path
from typing import Annotated

import typer

from ..config.errors import InputError

Config = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="Settings file, in TOML.")
]
Profile = Annotated[
    str | None,
    typer.Option(
        "--profile", metavar="NAME", help="Built-in settings: market (default), metric or full."
    ),
]
Budget = Annotated[
    float | None,
    typer.Option(
        "--budget", metavar="N", help="Statistical incidents per symbol per day (default 5)."
    ),
]
Broker = Annotated[
    str | None, typer.Option("--broker", metavar="HOST:PORT", help="Kafka bootstrap servers.")
]
Groups = Annotated[
    Path | None,
    typer.Option(
        "--groups", metavar="FILE", help="CSV of symbol and sector: watch each sector as a group."
    ),
]
Group = Annotated[
    str | None,
    typer.Option("--group", metavar="NAME", help="The monitor's group (default tickwatch)."),
]
AlertsTopic = Annotated[
    str | None,
    typer.Option("--alerts-topic", metavar="NAME", help="The monitor's alerts (default alerts)."),
]
By = Annotated[
    str | None, typer.Option("--by", metavar="NAME", help="Who acts (default: your login name).")
]


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        raise InputError("this account has no name; say who acts with --by NAME") from None
