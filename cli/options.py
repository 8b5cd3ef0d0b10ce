"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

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
