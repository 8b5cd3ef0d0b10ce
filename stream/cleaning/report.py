"""What `tickwatch clean` tells of its work: the audit, and the risk before and after."""

import math
from collections import Counter
from typing import Annotated

import numpy as np
from pydantic import Field

from ...config.section import Duration, Section, validated
from ..fields.times import rfc3339
from ..files.writing import Table
from ..shard.incidents.telling.summaries import duration
from .files import Cleaned, Repairing
from .history import History

MOST_LISTED = 10


class _Flags(Section):
    horizon: Annotated[Duration, Field(ge=0.001)] | None


def horizon_seconds(text: str | None) -> float | None:
    return validated(_Flags, {"horizon": text}, "flags").horizon


def audit_table(history: History, cleaned: Cleaned) -> Table:
    changes = cleaned.changes
    places = [cleaned.places[change.row] for change in changes]
    sources = [place.source for place in places]
    return {
        "symbol": [history.symbols[place.slot] for place in places],
        "ts": rfc3339(np.array([place.time for place in places], np.int64)),
        "field": [change.field for change in changes],
        "original": [None if math.isnan(each.original) else each.original for each in changes],
        "replacement": [change.replacement for change in changes],
        "reason": [change.reason for change in changes],
        "confidence": [change.confidence for change in changes],
        "file": [source.get("file") for source in sources],
        "line": [source.get("line", source.get("row")) for source in sources],
    }


def summary(
    repairing: Repairing, cleaned: Cleaned, horizon: float | None, prices: bool
) -> list[str]:
    history = repairing.history
    counts = Counter(cleaned.places[change.row].slot for change in cleaned.changes)
    lines = [
        f"{history.count:,} ticks of {len(history.symbols):,} symbol(s): "
        f"{len(cleaned.changes):,} value(s) replaced"
    ]
    if cleaned.spared:
        lines.append(f"{cleaned.spared:,} more were kept, as other symbols moved with them")
    before = repairing.risks((), horizon)
    after = repairing.risks(cleaned.changes, before.horizon)
    if math.isnan(after.portfolio):
        return [*lines, "too few periods for a value at risk; try a shorter --horizon"]

    def row(name: str, old: float, new: float, changed: int) -> str:
        cells = (f"{value:.4%}" if prices else f"{value:.5g}" for value in (old, new))
        shown = name if name.isprintable() else ascii(name)
        return f"{shown:28}{''.join(f'{cell:>12}' for cell in cells)}{changed:>10,}"

    title = f"99% VaR over {duration(before.spacing)}"
    lines.append(f"{title:28}{'before':>12}{'after':>12}{'replaced':>10}")
    if len(history.symbols) > 1:
        lines.append(
            row("all, equally weighted", before.portfolio, after.portfolio, counts.total())
        )
    moved = np.nan_to_num(np.abs(before.by_symbol - after.by_symbol))
    listed = sorted(counts, key=lambda slot: -moved[slot]) if len(history.symbols) > 1 else [0]
    for slot in listed[:MOST_LISTED]:
        risks = before.by_symbol[slot], after.by_symbol[slot]
        lines.append(row(history.symbols[slot], *risks, counts[slot]))
    if len(listed) > MOST_LISTED:
        lines.append(f"and {len(listed) - MOST_LISTED:,} more with smaller changes")
    return lines
