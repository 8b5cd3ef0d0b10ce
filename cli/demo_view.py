"""What `tickwatch demo` shows: a live screen on a terminal, plain lines anywhere else."""

import time
from collections.abc import Iterable, Iterator

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.rule import Rule
from rich.table import Table
from rich.text import Text

from ..evaluation.demo import DEMO_KINDS, SYMBOLS, Demo, EmbeddedRun
from ..evaluation.scoreboard import Entry, Line
from ..sinks.alert import timestamp
from ..stream.ticks import MINUTE

BLOCKS, PLAIN_BLOCKS = "▁▂▃▄▅▆▇█", "__..--^^"
REDRAW_SECONDS = 0.2
LONGEST_WAIT = 15 * MINUTE
SKETCH_WIDTH = 80  # a narrower terminal has no room for sketches
FRAME_LINES = 5  # the heading and the two rules


def show(demo: Demo, steps: Iterator[None], console: Console) -> None:
    if console.is_interactive:
        _show_live(demo, steps, console)
    else:
        _show_lines(demo, steps, console)
    board = demo.scoreboard
    undecided = sum(not (entry.caught_by or entry.missed) for entry in board.entries)
    console.print(
        f"Caught {board.caught} of {board.planted} planted faults"
        + (f" ({undecided} still open)" if undecided else "")
        + f" in {demo.ticks:,} ticks, with {board.other_incidents} other incident(s).",
        style="bold",
    )
    console.print("Next, on your own data: tickwatch replay FILE --report report.html")


def _show_live(demo: Demo, steps: Iterator[None], console: Console) -> None:
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        drawn = 0.0
        for _ in steps:
            if time.monotonic() - drawn > REDRAW_SECONDS:
                live.update(_screen(demo, console), refresh=True)
                drawn = time.monotonic()
        live.update(_screen(demo, console))


def _show_lines(demo: Demo, steps: Iterator[None], console: Console) -> None:
    phase = None
    log = Console(stderr=True, highlight=False, soft_wrap=True)
    board = demo.scoreboard
    for _ in steps:
        if phase is None:
            log.print(f"The console is at {demo.console_url}")
            log.print(f"Metrics at {demo.metrics_url}, broker at {demo.broker}")
        if phase != demo.phase:
            phase = demo.phase
            log.print(f"{phase.capitalize()}...")
        _print_new(board.incidents.values(), console, timestamp(demo.clock - LONGEST_WAIT))
    _print_new(board.incidents.values(), console, timestamp(demo.clock + LONGEST_WAIT))
    console.print()
    console.print(_faults(list(board.entries), sketches=None))


def _print_new(lines: Iterable[Line], console: Console, due: str) -> None:
    """A printed line cannot be changed, so each waits until its incident is over, or is `due`."""
    for line in list(lines):
        if not line.printed:
            if not line.over and line.opened > due:
                return
            alert, line.printed = line.told, True
            text = f"{line.opened[11:19]} {alert.severity:8} {alert.kind:16} {alert.summary}"
            console.print(Text(text), soft_wrap=True)


def _screen(demo: Demo, console: Console) -> RenderableType:
    board = demo.scoreboard
    room = max(console.height - FRAME_LINES - 3, 2)  # and the closing lines
    fault_lines = min(len(DEMO_KINDS), max(room - 3, 1))
    entries = list(board.entries)[-fault_lines:]
    incidents = list(board.incidents.values())[-(room - len(entries)) :]
    heading = Text.assemble(
        ("tickwatch demo", "bold"),
        f"  {_clock(demo.clock)}  {SYMBOLS} symbols  {demo.ticks:,} ticks  ",
        (demo.phase, "cyan"),
    )
    places = addresses(demo)
    for line in (heading, places):
        line.truncate(console.width, overflow="ellipsis")
    blocks = PLAIN_BLOCKS if console.options.ascii_only else BLOCKS
    return Group(
        heading,
        places,
        *([_progress(demo.progress)] if demo.progress is not None else []),
        Rule(
            f"Planted faults: {board.caught} of {board.planted} caught", align="left", style="dim"
        ),
        _faults(entries, blocks if console.width >= SKETCH_WIDTH else None),
        Rule("Latest incidents", align="left", style="dim"),
        _incidents(incidents),
    )


def addresses(demo: EmbeddedRun) -> Text:
    rest = f"  {demo.metrics_url}  Ctrl-C stops  broker {demo.broker}"
    return Text.assemble("Console ", (demo.console_url, "bold cyan"), (rest, "dim"))


def _progress(share: float) -> Table:
    line = Table.grid(expand=True)  # a bare bar does not end its line
    line.add_row(ProgressBar(1, share, complete_style="cyan"))
    return line


def _faults(entries: list[Entry], sketches: str | None) -> Table:
    table = Table.grid(padding=(0, 1))
    for entry in entries:
        fault = entry.fault
        cells = [Text(_clock(fault.start), "dim"), Text(fault.symbol), Text(f"{fault.kind:16}")]
        if sketches:
            cells.append(Text(_sketch(entry, sketches), "cyan"))
        table.add_row(*cells, _verdict(entry))
    for column in table.columns:
        column.no_wrap = True
    return table


def _verdict(entry: Entry) -> Text:
    if entry.caught_by is None:
        return Text("missed", "bold red") if entry.missed else Text("watching", "dim")
    if entry.caught_by.kind != entry.fault.kind:
        return Text.assemble(("caught", "green"), f" as {entry.caught_by.kind}")
    return Text.assemble(
        ("caught", "green"), f" in {entry.delay:.0f} s" if entry.delay >= 1 else " at once"
    )


def _sketch(entry: Entry, blocks: str) -> str:
    known = entry.sketch[~np.isnan(entry.sketch)]
    low, span = (known.min(), np.ptp(known) or 1) if len(known) else (0, 1)
    heights = (entry.sketch - low) / span * (len(blocks) - 1)
    return "".join(" " if np.isnan(each) else blocks[round(each)] for each in heights)


def _incidents(incidents: list[Line]) -> Group:
    lines = []
    for incident in incidents:
        alert, planted = incident.told, incident.planted
        line = Text(no_wrap=True, overflow="ellipsis")
        line.append(f"{incident.opened[11:19]} ", "dim")
        line.append(f"{alert.kind:16} ", "red" if alert.severity == "critical" else "yellow")
        line.append("" if planted else "(not planted) ", "magenta")
        lines.append(line.append(alert.summary))
    return Group(*lines)


def _clock(nanoseconds: int) -> str:
    return timestamp(nanoseconds)[11:19]
