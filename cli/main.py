"""The `tickwatch` command: its subcommands, logs and exit codes."""

import atexit
import gc
import importlib
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from ..config.errors import InputError, RunError

ACTIONS = ("acknowledge", "comment", "verdict", "mute", "undo", "audit")
COMMANDS = (
    "demo",
    "run",
    "replay",
    "inspect",
    "publish",
    "alerts",
    "fit",
    "clean",
    "evaluate",
    "config",
    "console",
    "compile",
    *ACTIONS,
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"tickwatch {version('tickwatch')}")
        raise typer.Exit


@app.callback()
def _tickwatch(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Watch market data and alert within a false-alarm budget."""


def command(name: str) -> Callable[..., None]:
    module = importlib.import_module(
        f".commands.{'actions' if name in ACTIONS else name}", __package__
    )
    function: Callable[..., None] = getattr(module, name)
    return function


def main() -> None:
    # Imports make many objects and no garbage, and so do batches. The last sweep is as idle.
    gc.set_threshold(200_000, 20, 100)
    # Without it, though, torch's CUDA build prints a list of leaks.
    atexit.register(lambda: None if "torch" in sys.modules else gc.freeze())
    named = [name for name in COMMANDS if sys.argv[1:2] == [name]]
    for name in named or COMMANDS:
        app.command(rich_help_panel="Actions" if name in ACTIONS else None)(command(name))
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("tickwatch").setLevel(logging.INFO)
    # The matrices are small, so the threads of BLAS and of torch would only spin.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="tickwatch")
    except (InputError, RunError, OSError) as error:
        print(f"tickwatch: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
