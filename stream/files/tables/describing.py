"""Tells the user how a table's columns were understood, and where there is room for doubt."""

import re
from collections.abc import Callable

from ...fields.values import shown
from ..job import Job
from .layout.columns import Layout
from .layout.unnamed import FLAT_BAR


def describe_table(
    layout: Layout, only_symbol: Callable[[], str], time_spelling: str, job: Job
) -> None:
    time = layout.time.column
    titles = " and ".join(column.title for column in layout.time.columns)
    job.describe(f"ts: {titles} ({time_spelling})")
    if layout.series:
        names = ", ".join(map(shown, list(layout.series)[:5]))
        more = ", ..." if len(layout.series) > 5 else ""
        job.describe(f"{len(layout.series):,} symbols side by side: {names}{more}")
    elif "symbol" not in layout.fields:
        job.describe(f"symbol: {shown(only_symbol())}")
    for name, column in next(iter(layout.series.values()), layout.fields).items():
        if name not in FLAT_BAR:
            job.describe(f"{name}: {column.title}{' and so on' if layout.series else ''}")
    if FLAT_BAR[0] in layout.fields:
        job.describe("the first bars are flat, so later ones will show which column is the close")

    is_local = re.search(r"\((?!GMT)[A-Z]{1,3}T\)|local", time.name, re.IGNORECASE)
    has_offset = re.search(r":\d\d(\.\d+)? ?(GMT)?[-+Z]", "".join(time.filled[:1]))
    if is_local and time_spelling != "epoch" and not (has_offset or job.settings.feed.timezone):
        job.warn(f"the times under {titles} were read as UTC; see --timezone")
    symbols = layout.fields["symbol"].cells if "symbol" in layout.fields else time.cells
    different = len(set(zip(time.cells, symbols, strict=True)))
    if layout.time.has_only_days and len(time.filled) >= max(10, 2 * different):
        job.warn(
            "many rows share a date; if a column has the symbol or the time of day, see --column"
        )
