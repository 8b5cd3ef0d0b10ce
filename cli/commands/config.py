"""`tickwatch config`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...config.errors import InputError
from ..options import Broker, Budget, By, Config, Group, Profile, user_name

if TYPE_CHECKING:
    from ...config.settings import Settings


def config(
    file: Annotated[
        Path | None,
        typer.Argument(help="A settings file; the same as --config.", show_default=False),
    ] = None,
    config: Config = None,
    profile: Profile = None,
    budget: Budget = None,
    check: Annotated[bool, typer.Option("--check", help="Only say if all is well.")] = False,
    apply: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Make a running group judge by this file. With --check, only show the difference.",
        ),
    ] = None,
    withdraw: Annotated[
        bool, typer.Option("--withdraw", help="Send a group's workers back to their own settings.")
    ] = False,
    broker: Broker = None,
    group: Group = None,
    by: By = None,
) -> None:
    """Check the settings in force and print them as TOML, or apply a file to a running group."""
    import tomli_w

    from ...config.loading import load_settings

    flags = {"profile": profile, "budget": budget}
    kafka = {"kafka.broker": broker, "kafka.group": group}
    if apply and withdraw:
        raise InputError("give --apply or --withdraw, not both")
    if apply or withdraw:
        if profile or budget is not None:
            raise InputError("only a file is applied; put the profile and the budget in it")
        _apply(apply, load_settings(file or config or apply, kafka), by, publish=not check)
        return
    settings = load_settings(file or config, flags | kafka)
    _build(settings)
    if check:
        print("The settings are valid.", file=sys.stderr)
        return
    table = settings.model_dump(mode="json", exclude_none=True, by_alias=True)
    table["symbols"] = [
        each.model_dump(mode="json", exclude_unset=True) for each in settings.symbols
    ]
    tomli_w.dump(table, sys.stdout.buffer)  # TOML is UTF-8 in any locale


def _build(settings: "Settings") -> None:
    """Only building the watches checks their detectors and parameters."""
    from ...stream.groups.stage import GroupStage
    from ...stream.shard.shard import Shard

    Shard(settings)
    if settings.groups.in_use:
        GroupStage(settings)


def _apply(path: Path | None, connection: "Settings", by: str | None, publish: bool) -> None:
    from ...config.loading import read_toml, settings_from
    from ...config.tuning import fixed_keys, refuse_secrets, tuning_of
    from ...console.applying import apply

    def say(line: str) -> None:
        print(line, file=sys.stderr)

    tuning = None
    if path:
        chosen = read_toml(path)  # without this shell's variables, which no worker has
        settings, tuning = settings_from(chosen, f" ({path})"), tuning_of(chosen)
        refuse_secrets(tuning)
        _build(settings)
        if fixed := fixed_keys(chosen):
            say(f"Not applied, since workers read them only as they start: {', '.join(fixed)}.")
    apply(connection, tuning, by or user_name(), publish, say)
