"""What every command that reads files shares: its flags, a progress bar, the skipped rows."""

import functools
import inspect
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..config.errors import InputError

if TYPE_CHECKING:
    from ..config.settings import Settings
    from ..stream.ticks import Ticks

FILES = typer.Argument(
    metavar="FILE...",
    help="CSV, JSON, Parquet or .xlsx, plain or compressed; - is standard input.",
    show_default=False,
)
Files = Annotated[list[Path], FILES]
FeedFlags = dict[str, Any]
"""The flags about reading that were given, as overrides for `load_settings`."""

FLAGS = {
    "mapping": ("FILE", "Where the fields stand in JSON of a shape that is not built in."),
    "column": ("FIELD=NAME", "The column of a field, such as price=Close or ts=2. Repeatable."),
    "symbol": ("NAME", "Symbol for files that name none (default: the file's name)."),
    "timezone": ("ZONE", "Zone of times that name none, such as America/New_York (default UTC)."),
    "date_order": ("dmy|mdy|ymd", "How to read a date like 03/04/2024."),
    "time_unit": ("s|ms|us|ns", "Unit of epochs (default: told by their size)."),
    "decimal": ("point|comma", "How to read a number like 1,234."),
    "encoding": ("NAME", "Encoding of text files, such as cp1251."),
}


def with_feed_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags about reading, in place of its parameter `feed: FeedFlags`."""
    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "feed"]
    for name, (metavar, text) in FLAGS.items():
        flag = "--" + name.replace("_", "-")
        option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading")
        kind = list[str] | None if name == "column" else str | None
        parameters.append(
            inspect.Parameter(
                f"feed_{name}",
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind, option],
            )
        )

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        feed = {f"feed.{name}": arguments.pop(f"feed_{name}", None) for name in FLAGS}
        for choice in feed.pop("feed.column") or ():
            field, _, column = choice.partition("=")
            if not (field.isidentifier() and column):
                raise InputError(f"--column {choice!r}: write it like price=Close")
            feed[f"feed.columns.{field}"] = column
        command(**arguments, feed=feed)

    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_flags


def tell(lines: Iterable[str]) -> None:
    for line in lines:
        print(line, file=sys.stderr)


def read_with_progress(
    paths: Sequence[Path], settings: "Settings", *, describe: bool = False, bar: bool = True
) -> Generator["Ticks", None, None]:
    """Batches of ticks, with a bar on a terminal, and guesses and skipped rows on stderr."""
    from ..stream.files.reading import read_ticks

    files = read_ticks(paths, settings)
    told: set[tuple[str, str]] = set()

    def tell_news() -> None:
        for name, lines in files.formats.items() if describe else ():
            news = [line for line in lines if (name, line) not in told]
            tell([name, *(f"  {line}" for line in news)] if news else [])
            told.update((name, line) for line in news)
        tell(f"Warning: {warning}" for warning in files.warnings if ("", warning) not in told)
        told.update(("", warning) for warning in files.warnings)

    count = 0
    try:
        with _progress_bar(bar and sys.stderr.isatty()) as advance:
            for ticks in files:
                tell_news()
                yield ticks
                count += len(ticks)
                advance(files.progress, count)
        tell_news()
    except InputError:
        if count:  # otherwise the error says it all
            tell(files.skipped.report())
        raise
    except GeneratorExit:
        tell(files.skipped.report())
        raise
    tell(files.skipped.report())


@contextmanager
def _progress_bar(shown: bool) -> Iterator[Callable[[float, int], None]]:
    if not shown:
        yield lambda share, count: None
        return
    from rich import console, progress

    with progress.Progress(
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[count]:,} ticks"),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=sys.stdout.isatty(),  # data for a pipe must not end up on the terminal
    ) as display:
        task = display.add_task("", total=1.0, count=0)
        yield lambda share, count: display.update(task, completed=share, count=count)
