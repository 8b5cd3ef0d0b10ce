"""The flags of the commands that can follow an exchange."""

from pathlib import Path
from typing import Annotated

import typer

ExchangeName = Annotated[
    str | None,
    typer.Option(
        "--exchange",
        metavar="NAME",
        help="Follow this exchange's live trades until Ctrl-C. Takes ccxt's names, such as "
        "coinbase or kraken, and needs the live extra.",
    ),
]
ExchangeConfig = Annotated[
    Path | None,
    typer.Option(
        "--exchange-config",
        metavar="FILE",
        help="Properties for ccxt's client, in TOML: a proxy, other addresses, a key.",
    ),
]
