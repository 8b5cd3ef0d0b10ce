"""What every command that reads files shares: its flags, a progress bar, the skipped rows."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ..config.settings import Settings
    from ..stream.ticks import Ticks

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="CSV, JSON or Parquet, plain or compressed; - is standard input.",
        show_default=False,
    ),
]
FeedFlags = dict[str, Any]
"""The flags about reading that were given, as overrides for `load_settings`."""

FLAGS = {
    "timezone": ("ZONE", "Zone of times that name none, such as America/New_York (default UTC)."),
    "date_order": ("dmy|mdy|ymd", "How to read a date like 03/04/2024."),
}


def with_feed_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags about reading, in place of its parameter `feed: FeedFlags`."""
    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "feed"]
    for name, (metavar, text) in FLAGS.items():
        flag = "--" + name.replace("_", "-")
        option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading")
        parameters.append(
            inspect.Parameter(
                f"feed_{name}",
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[str | None, option],
            )
        )

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        feed = {f"feed.{name}": arguments.pop(f"feed_{name}", None) for name in FLAGS}
        command(**arguments, feed=feed)

    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_flags


def read_with_progress(paths: Sequence[Path], settings: "Settings") -> Iterator["Ticks"]:
    """Batches of ticks, with a bar on a terminal, and the skipped rows on stderr at the end."""
    from ..stream.files.reading import read_ticks

    files = read_ticks(paths, settings)
    yield from files
    for line in files.skipped.report():
        print(line, file=sys.stderr)
