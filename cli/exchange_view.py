"""What `tickwatch demo --exchange` shows: alerts as they come, above a table of the markets."""

import time
from collections.abc import Iterator

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Column, Table
from rich.text import Text

from ..evaluation.exchange_demo import ExchangeDemo
from ..sinks.alert import timestamp
from ..sinks.subscribers.entry import printable
from ..sinks.subscribers.following import as_line
from .demo_view import addresses

REDRAW_SECONDS = 0.2


def show_exchange(demo: ExchangeDemo, steps: Iterator[None], console: Console) -> None:
    """Anywhere but on a terminal, the table is printed once, at the end."""
    log = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)
    phase, drawn = None, 0.0
    with Live(console=console, auto_refresh=False, transient=True) as live:
        for _ in steps:
            while demo.news:
                console.print(as_line(demo.news.popleft()), soft_wrap=not console.is_interactive)
            if console.is_interactive:
                if time.monotonic() - drawn > REDRAW_SECONDS:
                    live.update(_screen(demo), refresh=True)
                    drawn = time.monotonic()
            elif phase != demo.phase:
                if phase is None:
                    log.print(f"The console is at {demo.console_url}")
                    log.print(f"Metrics at {demo.metrics_url}, broker at {demo.broker}")
                phase = demo.phase
                log.print(f"{demo.exchange.name}: {phase}")
    name, symbols = demo.exchange.name, " ".join(demo.exchange.symbols)
    console.print(_markets(demo))
    summary = f"Watched {demo.ticks:,} trades on {name}, with {demo.incidents} incident(s)."
    console.print(summary, style="bold")
    advice = f"Next, into your own Kafka: tickwatch publish --exchange {name} {symbols}"
    console.print(Text(printable(advice)), soft_wrap=True)


def _screen(demo: ExchangeDemo) -> RenderableType:
    heading = Text.assemble(
        ("tickwatch demo", "bold"),
        f"  {demo.exchange.name}  {demo.incidents} incident(s)  ",
        (demo.phase, "cyan"),
    )
    return Group(heading, addresses(demo), _markets(demo))


def _markets(demo: ExchangeDemo) -> Table:
    numbers = (Column(name, justify="right") for name in ("Price", "Trades", "Latest (UTC)"))
    table = Table("Market", *numbers, "Detectors", box=None, pad_edge=False, header_style="dim")
    for symbol in demo.exchange.symbols:
        cells = ["", "0", "", ""]
        if symbol in demo.latest:
            when, price = demo.latest[symbol]
            state = "ready" if demo.is_ready(symbol) else "learning"
            cells = [f"{price:,.10g}", f"{demo.trades[symbol]:,}", timestamp(when)[11:19], state]
        table.add_row(Text(printable(symbol)), *cells)
    return table
