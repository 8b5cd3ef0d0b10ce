"""`tickwatch config`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..options import Budget, Config, Profile


def config(
    file: Annotated[
        Path | None,
        typer.Argument(help="A settings file; the same as --config.", show_default=False),
    ] = None,
    config: Config = None,
    profile: Profile = None,
    budget: Budget = None,
    check: Annotated[bool, typer.Option("--check", help="Only say if all is well.")] = False,
) -> None:
    """Check the settings in force, and print them as TOML. Secrets are masked."""
    import tomli_w

    from ...config.loading import load_settings
    from ...stream.shard.shard import Shard

    settings = load_settings(file or config, {"profile": profile, "budget": budget})
    Shard(settings)  # only building the watches checks their detectors and parameters
    if check:
        print("The settings are valid.", file=sys.stderr)
        return
    table = settings.model_dump(mode="json", exclude_none=True, by_alias=True)
    table["symbols"] = [
        each.model_dump(mode="json", exclude_unset=True) for each in settings.symbols
    ]
    tomli_w.dump(table, sys.stdout.buffer)  # TOML is UTF-8 in any locale
